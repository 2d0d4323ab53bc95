package kvmessage

import "bytes"

// maxKept bounds each part that a skipper keeps.
const maxKept = 4 << 10

// skipper passes over a refused message in constant space. It keeps the parts
// that address the refusal, and weighs the rest to name the cause.
type skipper struct {
	scanner
	size       int // of the message so far
	key, value int // how much of it those children are

	// The current part: the declaration, the root's start tag or one of its children.
	part     []byte
	partSize int

	declaration, rootTag, opID []byte
}

// skip consumes p up to the end of the message, and returns how much that was.
func (s *skipper) skip(p []byte) (n int) {
	for n < len(p) && !s.stopped() {
		inRoot := s.depth > 0
		piece := p[n : n+s.step(p[n:])]
		n += len(piece)
		s.partSize += len(piece)
		s.part = append(s.part, piece[:min(len(piece), maxKept-len(s.part))]...)
		if s.state == inText && s.depth <= 1 || s.state == finished {
			s.endPart(inRoot)
		}
	}
	s.size += n
	return n
}

func (s *skipper) endPart(inRoot bool) {
	switch {
	case inRoot && begins(s.part, "<Key"):
		s.key += s.partSize
	case inRoot && begins(s.part, "<Value"):
		s.value += s.partSize
	case s.partSize > maxKept:
	case inRoot && begins(s.part, "<TPCOpId"):
		s.opID = bytes.Clone(s.part)
	case !inRoot && begins(s.part, "<?xml"):
		s.declaration = bytes.Clone(s.part)
	case !inRoot && begins(s.part, "<KVMessage"):
		s.rootTag = bytes.Clone(s.part)
	}
	s.part, s.partSize = s.part[:0], 0
}

// address sets m to what the kept parts say.
func (s *skipper) address(m *KVMessage) {
	outline := bytes.Join([][]byte{s.declaration, s.rootTag, s.opID}, nil)
	if !bytes.HasSuffix(s.rootTag, []byte("/>")) {
		outline = append(outline, "</KVMessage>"...)
	}
	_ = decodeTree(outline, m) // the message is refused already; this gets what can be had
	m.keepAddress()
}

// cause says why the message was refused. ErrNoMemory invites another try, so
// it is only for a message that could then succeed.
func (s *skipper) cause(limit int) error {
	switch {
	case s.size <= limit && s.nodes <= maxNodes:
		return ErrNoMemory
	case s.size <= limit || s.key+s.value <= s.size/2:
		return ErrTooLarge
	case s.key >= s.value:
		return ErrKeyTooLarge
	}
	return ErrValueTooLarge
}
