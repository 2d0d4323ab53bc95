package resp

import (
	"bytes"
	"encoding/hex"
	"regexp"
	"strings"
)

const (
	blanks = " \t\r\v\f"

	errQuotes = ProtocolError("unbalanced quotes in request")
)

var httpLine = regexp.MustCompile(`^\S+ \S+ HTTP/\d(\.\d)?$|^(?i:post |host:)`)

// inline splits a line into words, which may be quoted.
func (r *Reader) inline(line []byte) (err error) {
	if httpLine.Match(line) {
		return ErrHTTP
	}
	for {
		if line = bytes.TrimLeft(line, blanks); len(line) == 0 {
			return nil
		}
		plain := bytes.IndexAny(line, blanks+`"'`)
		if plain < 0 {
			plain = len(line)
		}
		if r.text, line = append(r.text, line[:plain]...), line[plain:]; !atBlank(line) {
			if line, err = r.quoted(line[0], line[1:]); err != nil {
				return err
			}
		}
		r.ends = append(r.ends, len(r.text))
	}
}

func atBlank(line []byte) bool { return len(line) == 0 || strings.IndexByte(blanks, line[0]) >= 0 }

// quoted reads up to the closing quote, which must end its word, and returns what follows.
func (r *Reader) quoted(quote byte, line []byte) ([]byte, error) {
	for len(line) > 0 && line[0] != quote {
		char, size := line[0], 1
		if char == '\\' && len(line) > 1 && (quote == '"' || line[1] == quote) {
			char, size = unescape(line)
		}
		r.text, line = append(r.text, char), line[size:]
	}
	if len(line) == 0 || !atBlank(line[1:]) {
		return nil, errQuotes
	}
	return line[1:], nil
}

func unescape(escape []byte) (char byte, size int) {
	if escape[1] == 'x' && len(escape) >= 4 {
		if decoded, err := hex.AppendDecode(nil, escape[2:4]); err == nil {
			return decoded[0], 4
		}
	}
	if i := strings.IndexByte("nrtba", escape[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return escape[1], 2
}
