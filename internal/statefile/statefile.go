// Package statefile keeps a small value durably, in a file that people can read:
//
//	tandem <kind> format <version> crc32c <checksum of the rest>
//	{ the value, as JSON }
package statefile

import (
	"bytes"
	"encoding/json"
	"fmt"
	"hash/crc32"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
)

const heading = "tandem %s format %d crc32c %08x"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// File is the place and format of a stored T.
type File[T any] struct {
	Disk   host.Disk
	Path   string
	Kind   string
	Format int
}

// Save replaces the stored value. After a crash, the file holds the old value or
// the new one.
func (f File[T]) Save(value T) error {
	body, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	body = append(body, '\n')
	data := fmt.Appendf(nil, heading+"\n%s", f.Kind, f.Format, crc32.Checksum(body, castagnoli), body)
	return host.ReplaceFile(f.Disk, f.Path, data)
}

// Load returns the stored value. If there is none, its error is [fs.ErrNotExist].
func (f File[T]) Load() (value T, err error) {
	data, err := host.ReadFile(f.Disk, f.Path)
	if err != nil {
		return value, err
	}
	var (
		kind   string
		format int
		sum    uint32
	)
	first, body, _ := bytes.Cut(data, []byte("\n"))
	_, err = fmt.Sscanf(string(first), heading, &kind, &format, &sum)
	switch {
	case kind == f.Kind && format > f.Format:
		return value, NewerFormat(f.Path, format, f.Format)
	case err != nil || kind != f.Kind || format != f.Format:
		return value, fmt.Errorf("%s is %w: it does not begin as a %s's file does", f.Path, kv.ErrCorrupt, f.Kind)
	case sum != crc32.Checksum(body, castagnoli):
		return value, fmt.Errorf("%s is %w: it fails its checksum", f.Path, kv.ErrCorrupt)
	}
	if err := json.Unmarshal(body, &value); err != nil {
		return value, fmt.Errorf("%s is %w: %w", f.Path, kv.ErrCorrupt, err)
	}
	return value, nil
}

// NewerFormat returns the error for a file or peer that is ahead of this program.
func NewerFormat(what string, format, known int) error {
	return fmt.Errorf("%s has format %d, and this version of Tandem knows only format %d: upgrade Tandem", what, format, known)
}
