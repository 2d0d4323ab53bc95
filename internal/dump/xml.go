package dump

import (
	"bufio"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

var (
	// A reader would take a bare CR for LF, and an editor may change a bare LF.
	xmlEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#13;", "\n", "&#10;")

	reference = regexp.MustCompile(`&#(x?)([0-9a-fA-F]+);`)
)

func isXML(text []byte) bool {
	return utf8.Valid(text) && !bytes.ContainsFunc(text, func(r rune) bool {
		return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xfffe || r == 0xffff
	})
}

func writeXML(out *bufio.Writer, r Record) error {
	if !isXML([]byte(r.Key)) || !isXML(r.Value) {
		return cannotCarry("XML", r, "control characters or bytes that are not UTF-8")
	}
	_, err := fmt.Fprintf(out, "<KVPair><Key>%s</Key><Value>%s</Value></KVPair>\n", xmlEscaper.Replace(r.Key), xmlEscaper.Replace(string(r.Value)))
	return err
}

// tap keeps the spelling of the token that a decoder is reading, and bounds it.
type tap struct {
	*bufio.Reader
	spelled []byte
}

func (t *tap) ReadByte() (byte, error) {
	if len(t.spelled) > maxSpelled {
		return 0, errTooLong
	}
	b, err := t.Reader.ReadByte()
	t.spelled = append(t.spelled, b)
	return b, err
}

type xmlParser struct {
	tap     tap
	decoder *xml.Decoder
	begun   bool
}

func newXMLParser(text *bufio.Reader) parser {
	p := &xmlParser{tap: tap{Reader: text}}
	p.decoder = xml.NewDecoder(&p.tap)
	p.decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	return func() (Record, error) {
		r, err := p.next()
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			err = errors.New("the XML is broken or cut short: " + syntax.Msg)
		}
		if err != nil && !errors.Is(err, io.EOF) {
			err = atLine(p.line(), err)
		}
		return r, err
	}
}

func (p *xmlParser) line() int {
	line, _ := p.decoder.InputPos()
	return line
}

func (p *xmlParser) next() (Record, error) {
	if !p.begun {
		p.begun = true
		if name, err := p.child(); err != nil && !errors.Is(err, io.EOF) {
			return Record{}, err
		} else if !strings.EqualFold(name, "KVStore") {
			return Record{}, errors.New("the root element must be <KVStore>")
		}
	}
	switch name, err := p.child(); {
	case err != nil:
		return Record{}, err
	case strings.EqualFold(name, "KVPair"):
		return p.pair()
	case name != "":
		return Record{}, fmt.Errorf("<KVStore> may hold only <KVPair>, and not <%.32s>", name)
	}
	if _, err := p.child(); err != nil {
		return Record{}, err
	}
	return Record{}, errors.New("an element follows </KVStore>: import each document on its own")
}

func (p *xmlParser) pair() (Record, error) {
	var key, value []byte
	for line := p.line(); ; {
		name, err := p.child()
		switch {
		case err != nil:
		case strings.EqualFold(name, "Key") && key == nil:
			key, err = p.text()
		case strings.EqualFold(name, "Value") && value == nil:
			value, err = p.text()
		case name == "" && key != nil && value != nil:
			return Record{Key: string(key), Value: value, Line: line}, nil
		default:
			err = errors.New("a <KVPair> must hold one <Key>, one <Value> and nothing else")
		}
		if err != nil {
			return Record{}, err
		}
	}
}

// child enters the next element and returns its name, or returns none at the parent's end.
func (p *xmlParser) child() (string, error) {
	for {
		token, err := p.token()
		if err != nil {
			return "", err
		}
		switch t := token.(type) {
		case xml.StartElement:
			for _, a := range t.Attr {
				if a.Name.Local == "encoding" || a.Name.Local == "nil" {
					return "", fmt.Errorf("the attribute %q is not supported: write the text itself, or use JSON Lines", a.Name.Local)
				}
			}
			return t.Name.Local, nil
		case xml.EndElement:
			return "", nil
		case xml.CharData:
			if text := bytes.TrimSpace(t); len(text) > 0 {
				return "", fmt.Errorf("the text %.32q stands outside <Key> and <Value>", text)
			}
		}
	}
}

// text returns the rest of the element that has been entered, never as nil.
func (p *xmlParser) text() ([]byte, error) {
	for text := []byte{}; len(text) <= maxField; {
		token, err := p.token()
		if err != nil {
			return nil, err
		}
		switch t := token.(type) {
		case xml.StartElement:
			return nil, fmt.Errorf("<%.32s> stands within a key or value: write its < as &lt;", t.Name.Local)
		case xml.EndElement:
			return text, nil
		case xml.CharData:
			if bytes.Contains(t, []byte("\ufffd")) && refersToSurrogate(p.tap.spelled) {
				return nil, errors.New("a reference is to half of a UTF-16 character: refer to the whole character")
			}
			text = append(text, t...)
		}
	}
	return nil, errTooLong
}

func (p *xmlParser) token() (xml.Token, error) {
	p.tap.spelled = p.tap.spelled[:0]
	token, err := p.decoder.Token()
	if _, ok := token.(xml.Directive); ok {
		return nil, errors.New("a DOCTYPE is not supported: delete it")
	}
	return token, err
}

// refersToSurrogate finds what encoding/xml turns into U+FFFD without a word.
func refersToSurrogate(spelled []byte) bool {
	if bytes.HasSuffix(spelled, []byte("]]>")) {
		return false // CDATA has no references
	}
	for _, match := range reference.FindAllSubmatch(spelled, -1) {
		base := 10
		if len(match[1]) > 0 {
			base = 16
		}
		if n, err := strconv.ParseUint(string(match[2]), base, 16); err == nil && utf16.IsSurrogate(rune(n)) {
			return true
		}
	}
	return false
}
