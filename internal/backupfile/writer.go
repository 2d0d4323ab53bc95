package backupfile

import (
	"errors"
	"hash/crc32"
	"io"
	"time"

	"github.com/tandemkv/tandem/kvmessage"
)

// Writer writes a backup, which no Reader accepts until End has been called.
type Writer struct {
	Summary
	w        io.Writer
	checksum uint32
	batch    []byte
	batched  int
}

// NewWriter writes the head of a backup.
func NewWriter(to io.Writer, id string, taken time.Time) (*Writer, error) {
	w := &Writer{Summary: Summary{ID: id, Taken: time.UnixMilli(taken.UnixMilli()).UTC()}, w: to}
	if err := w.write(order.AppendUint32([]byte(magic), format)); err != nil {
		return nil, err
	}
	return w, w.frame(kindHead, append(order.AppendUint64(nil, uint64(taken.UnixMilli())), id...))
}

// Add writes a record, without its version.
func (w *Writer) Add(e kvmessage.Entry) error {
	if len(e.Key) < 2 || e.Value == nil {
		return errors.New("a record lacks its key or its value")
	}
	if w.batched == batchRecords || len(w.batch)+recordHeader+len(e.Key)+len(e.Value) > batchBytes {
		if err := w.flush(); err != nil {
			return err
		}
	}
	w.batch = order.AppendUint32(order.AppendUint32(w.batch, uint32(len(e.Key))), uint32(len(e.Value)))
	w.batch = append(append(order.AppendUint64(w.batch, uint64(e.Expires)), e.Key...), e.Value...)
	w.batched++
	w.count(e)
	return nil
}

// End says that the backup is complete.
func (w *Writer) End() error {
	if err := w.flush(); err != nil {
		return err
	}
	return w.frame(kindEnd, order.AppendUint64(nil, uint64(w.Records)))
}

func (w *Writer) flush() error {
	if w.batched == 0 {
		return nil
	}
	batch := w.batch
	w.batch, w.batched = w.batch[:0], 0
	return w.frame(kindBatch, batch)
}

func (w *Writer) frame(kind byte, content []byte) error {
	if err := w.write(order.AppendUint32([]byte{kind}, uint32(len(content)))); err != nil {
		return err
	}
	if err := w.write(content); err != nil {
		return err
	}
	n, err := w.w.Write(order.AppendUint32(nil, w.checksum))
	w.Bytes += int64(n)
	return err
}

func (w *Writer) write(b []byte) error {
	n, err := w.w.Write(b)
	w.Bytes, w.checksum = w.Bytes+int64(n), crc32.Update(w.checksum, castagnoli, b)
	return err
}
