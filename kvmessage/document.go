package kvmessage

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/beevik/etree"
	"golang.org/x/text/encoding/charmap"
)

// declarationSyntax matches an XML declaration, and captures its encoding with the quotes.
var declarationSyntax = regexp.MustCompile(`^<\?xml` +
	`\s+version\s*=\s*(?:"1\.\d+"|'1\.\d+')` +
	`(?:\s+encoding\s*=\s*("[\w.-]+"|'[\w.-]+'))?` +
	`(?:\s+standalone\s*=\s*(?:"yes"|"no"|'yes'|'no'))?` +
	`\s*\?>`)

// parseDocument returns the root of one message that a scanner has delimited,
// or nil if it is not well-formed. The checks around etree refuse what it would
// let through or quietly change.
func parseDocument(data []byte) *etree.Element {
	data, ok := toUTF8(bytes.TrimPrefix(data, []byte(byteOrderMark)))
	if !ok || !allChars(data) || refersToSurrogate(data) {
		return nil
	}
	doc := etree.NewDocument()
	doc.ReadSettings = etree.ReadSettings{PreserveDuplicateAttrs: true, MaxDepth: maxDepth}
	if doc.ReadFromBytes(data) != nil || !wellFormed(&doc.Element) || !isBlank(ownText(&doc.Element)) {
		return nil
	}
	return doc.Root()
}

// toUTF8 returns what follows the declaration, if there is one, in UTF-8.
func toUTF8(data []byte) (body []byte, ok bool) {
	match := declarationSyntax.FindSubmatch(data)
	if match == nil {
		return data, true
	}
	body = data[len(match[0]):]
	var charset *charmap.Charmap
	switch strings.ToLower(strings.Trim(string(match[1]), `"'`)) {
	case "", "utf-8", "utf8", "us-ascii", "ascii":
		return body, true
	case "iso-8859-1", "iso_8859-1", "iso8859-1", "iso8859_1", "latin1", "latin-1":
		charset = charmap.ISO8859_1
	case "iso-8859-15":
		charset = charmap.ISO8859_15
	case "windows-1252", "cp1252":
		charset = charmap.Windows1252
	default:
		return nil, false
	}
	body, err := charset.NewDecoder().Bytes(body)
	// No byte means U+FFFD: it marks one that the charset leaves undefined.
	return body, err == nil && !bytes.Contains(body, []byte("\uFFFD"))
}

// allChars checks comments and processing instructions too, which etree does not.
func allChars(data []byte) bool {
	for {
		if data = data[plainPrefix(data):]; len(data) == 0 {
			return true
		}
		_, size, ok := firstChar(data)
		if !ok {
			return false
		}
		data = data[size:]
	}
}

// refersToSurrogate finds the likes of &#xD800;, which etree turns into U+FFFD.
func refersToSurrogate(data []byte) bool {
	var s scanner
	for len(data) > 0 && !s.stopped() {
		piece := data[:s.step(data)]
		data = data[len(piece):]
		if bytes.HasPrefix(piece, []byte("<!")) || bytes.HasPrefix(piece, []byte("<?")) {
			continue
		}
		for i := bytes.IndexByte(piece, '&'); i >= 0; i = bytes.IndexByte(piece, '&') {
			if r, _ := reference(piece[i:]); utf16.IsSurrogate(r) {
				return true
			}
			piece = piece[i+1:]
		}
	}
	return false
}

// wellFormed looks under e for a repeated attribute, or a declaration that is
// misspelled or out of place.
func wellFormed(e *etree.Element) bool {
	if len(e.Attr) > 1 {
		names := make([]string, len(e.Attr))
		for i := range e.Attr {
			names[i] = e.Attr[i].FullKey()
		}
		if slices.Sort(names); len(slices.Compact(names)) < len(e.Attr) {
			return false
		}
	}
	for _, child := range e.Child {
		switch child := child.(type) {
		case *etree.Element:
			if !wellFormed(child) {
				return false
			}
		case *etree.ProcInst:
			if strings.EqualFold(child.Target, "xml") {
				return false
			}
		}
	}
	return true
}

// ownText joins the character data directly under e. The Text of etree stops at
// a processing instruction.
func ownText(e *etree.Element) string {
	var text string
	var joined strings.Builder
	for _, child := range e.Child {
		if data, ok := child.(*etree.CharData); ok {
			joined.WriteString(text)
			text = data.Data
		}
	}
	if joined.Len() == 0 {
		return text
	}
	joined.WriteString(text)
	return joined.String()
}

func isBlank(text string) bool { return strings.Trim(text, whitespace) == "" }
