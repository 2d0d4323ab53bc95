package dump

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tandemkv/tandem/internal/strictjson"
)

const maxMembers = 64

// lastExpiry is the last millisecond that RFC 3339 can spell.
var lastExpiry = time.Date(9999, 12, 31, 23, 59, 59, 999e6, time.UTC)

// jsonRecord is a line as it is written. A JSON string can carry only UTF-8.
type jsonRecord struct {
	Key         string    `json:"key,omitempty"`
	KeyBase64   []byte    `json:"key_base64,omitempty"`
	Value       *string   `json:"value,omitempty"`
	ValueBase64 []byte    `json:"value_base64,omitempty"`
	Expires     time.Time `json:"expires,omitzero"`
}

func writeJSONL(out *bufio.Writer, r Record) error {
	line := jsonRecord{Key: r.Key, Expires: r.Expires.UTC()}
	if !utf8.ValidString(r.Key) {
		line.Key, line.KeyBase64 = "", []byte(r.Key)
	}
	if utf8.Valid(r.Value) {
		line.Value = new(string(r.Value))
	} else {
		line.ValueBase64 = r.Value
	}
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(line)
}

func newJSONLParser(text io.Reader, note func(string)) parser {
	lines, number := bufio.NewScanner(text), 0
	lines.Buffer(make([]byte, window), maxSpelled)
	lines.Split(splitLines)
	return func() (Record, error) {
		for lines.Scan() {
			number++
			// Files that were joined have a byte-order mark where each began.
			line := bytes.TrimPrefix(lines.Bytes(), []byte("\ufeff"))
			if len(bytes.TrimSpace(line)) == 0 {
				continue
			}
			r, err := parseJSONLine(line, note)
			if r.Line = number; err != nil {
				return r, atLine(number, err)
			}
			return r, nil
		}
		if errors.Is(lines.Err(), bufio.ErrTooLong) {
			return Record{}, atLine(number+1, errTooLong)
		}
		return Record{}, cmp.Or(lines.Err(), io.EOF)
	}
}

func parseJSONLine(line []byte, note func(string)) (r Record, err error) {
	if bytes.HasPrefix(bytes.TrimSpace(line), []byte("[")) {
		return r, errors.New("this is a JSON array: put one object on each line, as jq -c '.[]' does")
	}
	if err := strictjson.Check(line); errors.Is(err, strictjson.ErrSyntax) {
		_, why, _ := strings.Cut(err.Error(), ", ") // its own count of lines is of no use here
		return r, fmt.Errorf("each line must be one whole JSON object, and this one breaks at %s", why)
	} else if err != nil {
		return r, err
	}
	spelled, err := strictjson.Object(line, maxMembers, "the record")
	if err != nil {
		return r, err
	}
	m := make(members, len(spelled))
	for name, raw := range spelled {
		switch folded := fold(name); folded {
		case "key", "key_base64", "value", "value_base64", "expires":
			if m[folded] != nil {
				return r, fmt.Errorf("the record has %q twice", folded)
			}
			m[folded] = raw
		case "version": // as a scan prints it; every write gets a fresh one
		default:
			note(fmt.Sprintf("the member %.32q is not imported", name))
		}
	}
	key, keyErr := m.bytes("key", "key_base64")
	value, valueErr := m.bytes("value", "value_base64")
	expires, expiresErr := m.expires()
	return Record{Key: string(key), Value: value, Expires: expires}, cmp.Or(keyErr, valueErr, expiresErr)
}

// fold returns a column's or member's name as it is compared.
func fold(name string) string { return strings.ToLower(strings.TrimSpace(name)) }

// members is an object that has passed [strictjson.Check].
type members map[string]json.RawMessage

func (m members) bytes(plain, encoded string) ([]byte, error) {
	switch {
	case m[plain] != nil && m[encoded] != nil:
		return nil, fmt.Errorf("the record has both %q and %q: keep one", plain, encoded)
	case m[plain] != nil:
		return m.text(plain)
	case m[encoded] == nil:
		return nil, fmt.Errorf(`the record has no %q: write it as {"key":"k","value":"v"}`, plain)
	}
	text, err := m.text(encoded)
	if err != nil {
		return nil, err
	}
	decoded, err := base64.StdEncoding.AppendDecode([]byte{}, text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", encoded, err)
	}
	return decoded, nil
}

func (m members) text(name string) ([]byte, error) {
	raw := m[name]
	if raw[0] == '"' && bytes.IndexByte(raw, '\\') < 0 {
		return bytes.Clone(raw[1 : len(raw)-1]), nil
	}
	text, err := strictjson.String(raw, name)
	if err != nil {
		return nil, fmt.Errorf("%w: put it in quotes", err)
	}
	return []byte(text), nil
}

func (m members) expires() (at time.Time, err error) {
	if raw := m["expires"]; raw != nil && (at.UnmarshalJSON(raw) != nil || at.After(lastExpiry)) {
		return at, fmt.Errorf(`expires is %.40s: write a time with its zone, such as "2030-01-31T12:00:00Z"`, raw)
	}
	return at, nil
}
