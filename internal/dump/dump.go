// Package dump reads and writes records as JSON Lines, CSV and XML, a record at a time.
//
// What a [Writer] accepts, a [File] gives back byte for byte. A File also takes what
// editors and spreadsheets make of these formats, but never alters a key or a value.
package dump

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tandemkv/tandem/internal/kv"
)

// These bounds are above any server's. They keep a broken file from filling memory.
const (
	maxField   = kv.MaxOperationBytes
	maxSpelled = 6 * maxField // with every byte escaped
)

var errTooLong = errors.New("the record is larger than any server takes")

// Record is a key and what is stored under it.
type Record struct {
	Key     string
	Value   []byte
	Expires time.Time // zero for never
	Line    int       // where it begins, in a file that is read
}

// Format is a way to spell records. A pointer to one can be a command's flag.
type Format string

// The formats. Only JSONL carries every byte, and expiry times.
const (
	JSONL Format = "jsonl"
	CSV   Format = "csv"
	XML   Format = "xml"
)

func (f *Format) String() string { return string(*f) }

// Type names the flag's argument.
func (*Format) Type() string { return "jsonl|csv|xml" }

// Set takes a format's name, in any letter case.
func (f *Format) Set(name string) error {
	switch named := Format(strings.ToLower(name)); named {
	case JSONL, CSV, XML:
		*f = named
		return nil
	}
	return errors.New("the formats are jsonl, csv and xml")
}

// A parser returns the next record of a file, or io.EOF after the last.
type parser func() (Record, error)

func atLine(line int, err error) error { return fmt.Errorf("line %d: %w", line, err) }
