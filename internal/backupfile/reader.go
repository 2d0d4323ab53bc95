package backupfile

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"strings"
	"time"

	"github.com/tandemkv/tandem/kvmessage"
)

var errForeign = errors.New("the file is not a Tandem backup: name one that `kvclient backup` has written")

// Reader reads a backup, and returns nothing that has not passed its checksum.
type Reader struct {
	Summary
	r        io.Reader
	checksum uint32
	frameAt  int64
}

// NewReader reads the head of a backup.
func NewReader(from io.Reader) (*Reader, error) {
	r := &Reader{r: from}
	start := make([]byte, len(magic)+4)
	err := r.read(start)
	switch seen := min(int(r.Bytes), len(magic)); {
	case !strings.HasPrefix(magic, string(start[:seen])):
		return nil, errForeign
	case err != nil:
		return nil, err
	}
	if found := order.Uint32(start[len(magic):]); found > format {
		return nil, fmt.Errorf("the backup has format %d, and this version of Tandem reads only up to %d: use a newer one", found, format)
	}
	kind, head, err := r.frame()
	if err != nil {
		return nil, err
	}
	if kind != kindHead || len(head) <= 8 {
		return nil, r.damaged("it has no head")
	}
	r.Taken, r.ID = time.UnixMilli(int64(order.Uint64(head))).UTC(), string(head[8:])
	return r, nil
}

// Next returns a batch of records, which the caller may keep, or [io.EOF] at a sound end.
func (r *Reader) Next() ([]kvmessage.Entry, error) {
	kind, content, err := r.frame()
	switch {
	case err != nil:
		return nil, err
	case kind == kindBatch:
		return r.batch(content)
	case kind != kindEnd || len(content) != 8 || int64(order.Uint64(content)) != r.Records:
		return nil, r.damaged("its end does not match its records")
	}
	r.frameAt = r.Bytes
	if _, err := io.ReadFull(r.r, make([]byte, 1)); err != nil {
		return nil, err
	}
	return nil, r.damaged("something follows its end")
}

func (r *Reader) batch(content []byte) (entries []kvmessage.Entry, _ error) {
	for len(content) >= recordHeader {
		keyEnd := recordHeader + int64(order.Uint32(content))
		end := keyEnd + int64(order.Uint32(content[4:]))
		if keyEnd < recordHeader+2 || end > int64(len(content)) {
			break
		}
		e := kvmessage.Entry{Expires: int64(order.Uint64(content[8:])), Key: content[recordHeader:keyEnd], Value: content[keyEnd:end]}
		entries, content = append(entries, e), content[end:]
		r.count(e)
	}
	if len(content) > 0 {
		return nil, r.damaged("a record is malformed")
	}
	return entries, nil
}

func (r *Reader) frame() (kind byte, content []byte, _ error) {
	r.frameAt = r.Bytes
	var header [frameHeader]byte
	if err := r.read(header[:]); err != nil {
		return 0, nil, err
	}
	length := order.Uint32(header[1:])
	if length > maxFrame {
		return 0, nil, r.damaged("a length is impossible")
	}
	content = make([]byte, length)
	if err := r.read(content); err != nil {
		return 0, nil, err
	}
	var stored [4]byte
	if err := r.fill(stored[:]); err != nil {
		return 0, nil, err
	}
	if order.Uint32(stored[:]) != r.checksum {
		return 0, nil, r.damaged("a checksum fails")
	}
	return header[0], content, nil
}

// read is fill for what the checksums cover.
func (r *Reader) read(b []byte) error {
	err := r.fill(b)
	r.checksum = crc32.Update(r.checksum, castagnoli, b)
	return err
}

func (r *Reader) fill(b []byte) error {
	n, err := io.ReadFull(r.r, b)
	if r.Bytes += int64(n); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the backup is cut short after %d bytes: use another copy", r.Bytes)
	}
	return err
}

func (r *Reader) damaged(why string) error {
	return fmt.Errorf("the backup is damaged, at or after byte %d (%s): use another copy", r.frameAt, why)
}

// Verify reads a whole backup.
func Verify(ctx context.Context, from io.Reader) (Summary, error) {
	r, err := NewReader(from)
	for err == nil {
		if err = ctx.Err(); err == nil {
			_, err = r.Next()
		}
	}
	if !errors.Is(err, io.EOF) {
		return Summary{}, err
	}
	return r.Summary, nil
}
