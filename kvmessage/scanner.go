package kvmessage

import "bytes"

// maxDepth bounds the nesting of elements. Our own messages reach 3.
const maxDepth = 32

const byteOrderMark = "\xEF\xBB\xBF"

// scanState is where in XML's syntax a scanner stands.
type scanState uint8

const (
	inText        scanState = iota
	inMarkup                // after <
	inName                  // of a start tag
	inStartTag              // after the name
	inAttribute             // between the quotes
	pastAttribute           // after the closing quote
	inEmptyTag              // after the /
	inEndTag
	inBang    // after <!
	inOpening // of a comment or CDATA section
	inSection // a comment, CDATA section or processing instruction
	finished  // the root element has ended
	broken    // no bytes that follow can make this well-formed
)

// A section is markup whose content is opaque. It ends with some number of one
// byte and then '>'.
type section struct {
	opening string // what is left of it to match
	closer  byte
	closers int
}

var (
	comment     = section{opening: "-", closer: '-', closers: 2}
	cdata       = section{opening: "CDATA[", closer: ']', closers: 2}
	instruction = section{closer: '?', closers: 1}
)

// scanner finds where a message ends, in constant space and however the stream
// is cut. It knows enough XML to do that, and to stop at once where broken
// markup would leave it waiting for an end that never comes.
type scanner struct {
	state   scanState
	depth   int
	nodes   int // tags, attributes and sections so far
	quote   byte
	section section
	closers int              // how many of the section's closer came last
	name    uint32           // a hash of the current tag's name
	open    [maxDepth]uint32 // the same, of each open element
}

func (s *scanner) reset() { s.state, s.depth, s.nodes = inText, 0, 0 }

func (s *scanner) stopped() bool { return s.state >= finished }

// scan consumes p up to the end of the message, and returns how much that was.
func (s *scanner) scan(p []byte) (n int) {
	for n < len(p) && !s.stopped() {
		n += s.step(p[n:])
	}
	return n
}

// step consumes one run of text or one piece of markup, or as much of it as p
// holds. p is not empty.
func (s *scanner) step(p []byte) int {
	if s.state == inText && p[0] != '<' {
		return s.text(p)
	}
	for i := 0; i < len(p); i++ {
		if s.state == inSection && s.closers == 0 {
			skip := bytes.IndexByte(p[i:], s.section.closer)
			if skip < 0 {
				break
			}
			i += skip
		}
		if s.markup(p[i]); s.state == inText || s.stopped() {
			return i + 1
		}
	}
	return len(p)
}

func (s *scanner) text(p []byte) int {
	if n := bytes.IndexByte(p, '<'); n >= 0 {
		p = p[:n]
	}
	if s.depth == 0 {
		for _, c := range p {
			s.require(isSpace(c) || bytes.IndexByte([]byte(byteOrderMark), c) >= 0)
		}
	}
	return len(p)
}

func (s *scanner) markup(c byte) {
	switch s.state {
	case inText:
		s.state, s.name = inMarkup, 0
		s.nodes++
	case inMarkup:
		switch c {
		case '/':
			s.state = inEndTag
		case '!':
			s.state = inBang
		case '?':
			s.state, s.section, s.closers = inSection, instruction, 0
		default:
			s.state = inName
			s.hash(c)
			s.require(isNameByte(c) && s.depth < maxDepth)
		}
	case inName:
		if isNameByte(c) {
			s.hash(c)
		} else {
			s.startTag(c)
		}
	case inStartTag:
		s.startTag(c)
	case inAttribute:
		if c == s.quote {
			s.state = pastAttribute
		}
		s.require(c != '<')
	case pastAttribute:
		s.startTag(c)
		s.require(isSpace(c) || c == '/' || c == '>')
	case inEmptyTag:
		s.endElement()
		s.require(c == '>')
	case inEndTag:
		s.endTag(c)
	case inBang:
		s.state, s.section, s.closers = inOpening, comment, 0
		if c != '-' {
			s.section = cdata
			s.require(c == '[' && s.depth > 0) // this refuses a DOCTYPE
		}
	case inOpening:
		want := s.section.opening[0]
		if s.section.opening = s.section.opening[1:]; s.section.opening == "" {
			s.state = inSection
		}
		s.require(c == want)
	case inSection:
		s.sectionByte(c)
	}
}

func (s *scanner) startTag(c byte) {
	switch c {
	case '>':
		s.open[s.depth] = s.name
		s.depth++
		s.state = inText
	case '/':
		s.state = inEmptyTag
	case '"', '\'':
		s.state, s.quote = inAttribute, c
		s.nodes++
	default:
		s.state = inStartTag
		s.require(isNameByte(c) || isSpace(c) || c == '=')
	}
}

func (s *scanner) endTag(c byte) {
	switch {
	case isNameByte(c):
		s.hash(c)
	case c == '>' && s.depth > 0 && s.open[s.depth-1] == s.name:
		s.depth--
		s.endElement()
	default:
		s.require(isSpace(c))
	}
}

func (s *scanner) endElement() {
	s.state = inText
	if s.depth == 0 {
		s.state = finished
	}
}

func (s *scanner) sectionByte(c byte) {
	mayEnd := s.closers >= s.section.closers
	switch {
	case mayEnd && c == '>':
		s.state = inText
	case mayEnd && s.section.closer == comment.closer:
		s.state = broken // a comment cannot hold "--"
	case c == s.section.closer:
		s.closers++
	default:
		s.closers = 0
	}
}

// hash may collide: that only puts off the refusal until the message is parsed.
func (s *scanner) hash(c byte) { s.name = s.name*31 + uint32(c) }

func (s *scanner) require(wellFormed bool) {
	if !wellFormed {
		s.state = broken
	}
}

// isNameByte admits all that is not ASCII, and leaves it to the parser.
func isNameByte(c byte) bool {
	return (c|0x20)-'a' < 26 || c-'0' < 10 || c >= 0x80 || c == '_' || c == '-' || c == '.' || c == ':'
}

// begins reports whether p begins with the given markup and name, such as
// "<Key", and not with a longer name.
func begins(p []byte, opening string) bool {
	n := len(opening)
	return len(p) > n && string(p[:n]) == opening && !isNameByte(p[n])
}
