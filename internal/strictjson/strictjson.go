// Package strictjson keeps text exact on its way in and out of JSON. Left to itself,
// encoding/json puts U+FFFD in place of whatever is not Unicode, and says nothing.
package strictjson

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// MaxDepth bounds the nesting of a document.
const MaxDepth = 32

// ErrSyntax marks a document that is not JSON. It is wrapped with the place and the reason.
var ErrSyntax = errors.New("unparseable JSON")

// Check returns an error unless doc is one JSON value, nested within bounds, whose strings
// decode to exactly what they spell. The other readers here take parts of such a document.
func Check(doc []byte) error {
	if !utf8.Valid(doc) {
		return syntaxError(doc, validPrefix(doc), "it is not UTF-8")
	}
	if !json.Valid(doc) {
		return malformed(doc)
	}
	depth, quoted := 0, false
	for i := 0; i < len(doc); i++ {
		switch c := doc[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\':
			if first := escaped(doc[i:]); utf16.IsSurrogate(first) {
				if utf16.DecodeRune(first, escaped(doc[i+6:])) == utf8.RuneError {
					return fmt.Errorf("a string has the lone surrogate %s, which is not UTF-8", doc[i:i+6])
				}
				i += 6
			}
			i++
		case quoted:
		case c == '[' || c == '{':
			if depth++; depth > MaxDepth {
				return syntaxError(doc, i, fmt.Sprintf("it is nested more than %d deep", MaxDepth))
			}
		case c == ']' || c == '}':
			depth--
		}
	}
	return nil
}

// syntaxError counts lines from 1, and the offset in bytes from 0.
func syntaxError(doc []byte, offset int, why string) error {
	return fmt.Errorf("%w at line %d, offset %d: %s", ErrSyntax, 1+bytes.Count(doc[:offset], []byte("\n")), offset, why)
}

// malformed describes a document that [json.Valid] refuses.
func malformed(doc []byte) error {
	err := json.Unmarshal(doc, new(struct{}))
	offset := len(doc)
	// The offset of a bad byte comes counted with it. A document cut short has no such byte.
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok && !strings.HasPrefix(err.Error(), "unexpected end") {
		offset = int(syntax.Offset) - 1
	}
	return syntaxError(doc, min(max(offset, 0), len(doc)), err.Error())
}

// validPrefix returns how many bytes of doc are UTF-8.
func validPrefix(doc []byte) (n int) {
	for {
		r, size := utf8.DecodeRune(doc[n:])
		if r == utf8.RuneError && size <= 1 {
			return n
		}
		n += size
	}
}

// escaped returns the code unit of the \u escape that begins text, or else zero.
func escaped(text []byte) rune {
	if !bytes.HasPrefix(text, []byte(`\u`)) {
		return 0
	}
	unit, _ := strconv.ParseUint(string(text[2:6]), 16, 16) // the syntax has been checked
	return rune(unit)
}

// String decodes a string, which errors call what.
func String(raw json.RawMessage, what string) (text string, err error) {
	if err = expect(raw, "a string", what); err == nil {
		err = json.Unmarshal(raw, &text)
	}
	return text, err
}

// Array returns the elements of an array.
func Array(raw json.RawMessage, most int, what string) ([]json.RawMessage, error) {
	if err := expect(raw, "an array", what); err != nil {
		return nil, err
	}
	elements, ok := split(raw, most)
	if !ok {
		return nil, fmt.Errorf("%s has too many elements: the limit is %d", what, most)
	}
	return elements, nil
}

// Object returns the members of an object that names none twice.
func Object(raw json.RawMessage, most int, what string) (map[string]json.RawMessage, error) {
	if err := expect(raw, "an object", what); err != nil {
		return nil, err
	}
	parts, ok := split(raw, 2*most)
	if !ok {
		return nil, fmt.Errorf("%s has too many members: the limit is %d", what, most)
	}
	members := map[string]json.RawMessage{}
	for member := range slices.Chunk(parts, 2) {
		name, err := String(member[0], "a name")
		if err != nil {
			return nil, err
		}
		if members[name] != nil {
			return nil, fmt.Errorf("%s has %.32q twice", what, name)
		}
		members[name] = member[1]
	}
	return members, nil
}

// Member returns the name and value of an object that has exactly one member.
func Member(raw json.RawMessage, what string) (string, json.RawMessage, error) {
	members, err := Object(raw, 1, what)
	if err != nil {
		return "", nil, err
	}
	for name, value := range members {
		return name, value, nil
	}
	return "", nil, fmt.Errorf("%s is empty", what)
}

// split cuts an array or object at its own commas and colons. Unlike encoding/json it
// copies nothing, where each level of a large request would be another copy.
func split(raw []byte, most int) (parts []json.RawMessage, ok bool) {
	raw = bytes.TrimSpace(raw)
	depth, start, quoted := 0, 1, false
	for i := 1; i < len(raw) && len(parts) <= most; i++ {
		switch c := raw[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\':
			i++
		case quoted:
		case depth == 0 && (c == ',' || c == ':' || i == len(raw)-1):
			if part := bytes.TrimSpace(raw[start:i]); len(part) > 0 {
				parts = append(parts, part)
			}
			start = i + 1
		case c == '[' || c == '{':
			depth++
		case c == ']' || c == '}':
			depth--
		}
	}
	return parts, len(parts) <= most
}

func expect(raw json.RawMessage, want, what string) error {
	if got := kind(raw); got != want {
		return fmt.Errorf("%s must be %s, and is %s", what, want, got)
	}
	return nil
}

func kind(raw json.RawMessage) string {
	if raw = bytes.TrimSpace(raw); len(raw) == 0 {
		return "missing"
	}
	switch raw[0] {
	case '"':
		return "a string"
	case '[':
		return "an array"
	case '{':
		return "an object"
	case 't', 'f':
		return "a boolean"
	case 'n':
		return "null"
	}
	return "a number"
}

// errNotText reports a value that no JSON string can carry.
var errNotText = errors.New("the value is not UTF-8, so JSON cannot carry it")

// Text returns the string that JSON will carry unaltered.
func Text(value []byte) (string, error) {
	if !utf8.Valid(value) {
		return "", errNotText
	}
	return string(value), nil
}
