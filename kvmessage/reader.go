package kvmessage

import (
	"errors"
	"io"
)

// A tree costs far more than the markup that describes it, so it has its own bounds.
const (
	maxNodes  = 1 << 17 // admits 10,000 entries, however they are spelled
	freeNodes = 1 << 10 // a tree of more counts against the budget
	nodeCost  = 256     // in bytes, with the text beside it
)

// maxEmptyReads is how often in a row a source may return neither data nor an error.
const maxEmptyReads = 100

// errIncomplete says that the buffer holds no more than the start of a message.
var errIncomplete = errors.New("incomplete")

// Reader reads a stream of messages, in bounded memory. It is not safe for
// concurrent use, but its source may call Partial from within a read.
type Reader struct {
	src    io.Reader
	srcErr error // came with data, and waits until that is used up
	fatal  error
	limit  int
	buf    buffer

	scanner scanner
	scanned int      // how much of what is pending the scanner has seen
	inAside bool     // the scanner is within a comment or instruction between messages
	skipper *skipper // takes the scanner's place once a message is refused
}

// NewReader returns a reader that refuses messages of more than limit bytes.
func NewReader(r io.Reader, limit int) *Reader {
	idle := make([]byte, idleSize)
	return &Reader{src: r, limit: limit, buf: buffer{data: idle, idle: idle}}
}

// SetLimit changes the limit, also for a message that is partly received.
func (r *Reader) SetLimit(n int) { r.limit = n }

// SetBudget makes the reader reserve from budget what it needs beyond its first
// 4 KiB, until the message is read. Nil means no budget.
func (r *Reader) SetBudget(budget Budget) {
	r.buf.reserve(0)
	r.buf.budget = budget
}

// Release gives back what the reader holds of its budget. Read fails from then on.
func (r *Reader) Release() { r.stop(errReleased) }

// Partial reports whether some of a message has been received and not yet
// returned. Whitespace and whole comments between messages do not count.
func (r *Reader) Partial() bool {
	return len(r.buf.pending()) > 0 || r.skipper != nil || r.inAside
}

// Read overwrites m with the next message, whose data is the caller's to keep.
// It returns as soon as the root element has ended, and reads from the source
// only when no whole message is buffered.
//
// It returns [io.EOF] if the stream ends between messages. [ErrUnparseable] is
// final. After the package's other errors the next Read returns the next message,
// and after an error of the source, such as a timeout, it goes on where it was.
func (r *Reader) Read(m *KVMessage) error {
	for r.fatal == nil {
		switch err := r.next(m); {
		case errors.Is(err, errIncomplete):
			if err := r.fill(); err != nil {
				*m = KVMessage{}
				return err
			}
		case errors.Is(err, ErrUnparseable):
			r.stop(err)
		default:
			if r.dropFiller(); !r.Partial() {
				r.buf.rest()
			}
			return err
		}
	}
	*m = KVMessage{}
	return r.fatal
}

// next decodes or refuses the first message in the buffer, if all of it has come.
func (r *Reader) next(m *KVMessage) error {
	if r.skipper != nil {
		return r.skip(m)
	}
	if r.dropFiller(); r.scanner.state == broken {
		return ErrUnparseable
	}
	p := r.buf.pending()
	if len(p) == 0 {
		return errIncomplete
	}
	p = p[:max(r.scanned, min(len(p), r.limit))]

	// Most messages are compact and arrive whole, and so need no scan. The others
	// are not tried again until they are whole, which keeps the work linear.
	if r.scanned == 0 {
		if n := decodeCompact(p, m); n > 0 {
			r.buf.discard(n)
			return nil
		}
	}
	r.scanned += r.scanner.scan(p[r.scanned:])
	switch {
	case r.scanner.state == broken:
		return ErrUnparseable
	case r.scanner.state == finished:
		return r.decode(p[:r.scanned], m)
	case r.scanned >= r.limit:
		r.refuse()
		return r.skip(m)
	}
	return errIncomplete
}

// decode takes the whole message that the scanner has found.
func (r *Reader) decode(data []byte, m *KVMessage) error {
	defer r.advance(len(data))
	if decodeCompact(data, m) > 0 {
		return nil
	}
	if nodes := r.scanner.nodes; nodes > freeNodes {
		held := r.buf.reserved
		if nodes > maxNodes || !r.buf.reserve(held+nodes*nodeCost) {
			var s skipper
			s.skip(data)
			s.address(m)
			return s.cause(r.limit)
		}
		defer r.buf.reserve(held)
	}
	return decodeTree(data, m)
}

// advance drops n pending bytes, and starts to scan afresh.
func (r *Reader) advance(n int) {
	r.buf.discard(n)
	r.scanner.reset()
	r.scanned = 0
}

// refuse hands the current message to a skipper, from its first byte.
func (r *Reader) refuse() {
	r.skipper = new(skipper)
	r.advance(0)
}

func (r *Reader) skip(m *KVMessage) error {
	s := r.skipper
	r.buf.discard(s.skip(r.buf.pending()))
	switch s.state {
	case broken:
		return ErrUnparseable
	case finished:
		r.skipper = nil
		s.address(m)
		return s.cause(r.limit)
	}
	return errIncomplete
}

// dropFiller drops what may trail a message and so does not begin the next:
// whitespace, comments and processing instructions.
func (r *Reader) dropFiller() {
	for p := r.buf.pending(); len(p) > 0 && !r.scanner.stopped(); p = r.buf.pending() {
		switch {
		case r.inAside || beginsAside(p):
			r.buf.discard(r.scanned + r.scanner.step(p[r.scanned:]))
			r.scanned, r.scanner.nodes = 0, 0
			r.inAside = r.scanner.state != inText
		case isSpace(p[0]):
			r.buf.discard(1)
		default:
			return
		}
	}
}

// beginsAside reports whether p is sure to begin a comment, or a processing
// instruction other than the declaration.
func beginsAside(p []byte) bool {
	if len(p) < 3 || p[0] != '<' {
		return false
	}
	if p[1] == '?' {
		const opening = "<?xml"
		undecided := len(p) <= len(opening) && string(p) == opening[:len(p)]
		return !undecided && !begins(p, opening)
	}
	return p[1] == '!' && p[2] == '-'
}

// fill receives more of the stream, or refuses a message for which there is no room.
func (r *Reader) fill() error {
	if r.srcErr == nil && !r.buf.makeRoom(r.limit) {
		r.refuse()
		return nil
	}
	for empty := 0; r.srcErr == nil; empty++ {
		if empty == maxEmptyReads {
			return io.ErrNoProgress
		}
		var n int
		if n, r.srcErr = r.buf.readFrom(r.src); n > 0 {
			return nil
		}
	}
	err := r.srcErr
	r.srcErr = nil
	if errors.Is(err, io.EOF) && r.Partial() {
		r.stop(ErrUnparseable)
		return ErrUnparseable
	}
	return err
}

func (r *Reader) stop(cause error) {
	r.fatal, r.skipper, r.inAside = cause, nil, false
	r.buf.shrink()
}
