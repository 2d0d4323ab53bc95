// Package tpclog is a slave's write-ahead log, and the rebuild from it.
//
// Records are numbered from 1, and a record's number is its position. The log is a
// directory of segments, each named for its first position. Numbers are big-endian
// and checksums are CRC-32C.
//
//	segment  header, frame, frame, ..., seal, zeros
//
//	header   | "TPCLog\r\n" 8 | format 4 | first position 8 | salt 8 | checksum 4 |
//	frame    | length 4 | synced 8 | records' checksum 4 | checksum 4 | records... |
//
// A frame is one batch: all that was appended during the previous sync. Its synced
// field is the position that was on disk when it was written, and its last checksum
// also depends on the segment's salt and its own offset. A seal is an empty frame,
// written after each sync and overwritten by the next batch.
//
// That tells a crash from damage. A frame that is not whole may have been torn by a
// power cut, and is cut off, unless a later header says that it had been synced.
// Then it is corruption.
package tpclog

import (
	"errors"
	"sync"

	"github.com/tandemkv/tandem/internal/host"
)

// keptBuffer is the largest batch buffer that is reused.
const keptBuffer = 1 << 20

var errClosed = errors.New("the log is closed")

// Config says where a log lives.
type Config struct {
	Disk        host.Disk
	Dir         string
	SegmentSize int // a segment that has reached it takes no more frames
}

// Create makes an empty log. It may be repeated after a crash, until the log is
// first appended to.
func Create(cfg Config) error {
	if err := cfg.Disk.MkdirAll(cfg.Dir); err != nil {
		return err
	}
	_, err := createSegment(cfg.Disk, cfg.Dir, 1)
	return err
}

// TPCLog is an open log. It is safe for concurrent use.
type TPCLog struct {
	cfg Config

	mu       sync.Mutex
	idle     sync.Cond // signalled when writer is given back
	writer   *writer   // nil while a Sync is using it
	pending  []byte    // the next frame
	spare    []byte
	appended uint64
	synced   uint64
	size     int
	err      error
}

func newLog(w *writer, position uint64, size int) *TPCLog {
	l := &TPCLog{cfg: w.cfg, writer: w, pending: emptyFrame(nil), appended: position, synced: position, size: size}
	l.idle.L = &l.mu
	return l
}

func emptyFrame(buf []byte) []byte {
	if cap(buf) < frameHeaderSize || cap(buf) > keptBuffer {
		return make([]byte, frameHeaderSize)
	}
	return buf[:frameHeaderSize]
}

// Append adds a record to the next batch. It does no I/O.
func (l *TPCLog) Append(r *Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := len(l.pending)
	l.pending = r.appendTo(l.pending)
	l.size += len(l.pending) - before
	l.appended++
}

// End returns the position of the last record appended, and how many bytes have
// followed the checkpoint that the log was rebuilt from.
func (l *TPCLog) End() (position uint64, size int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.appended, l.size
}

// Sync makes every record appended so far durable, and returns the position that is.
// Concurrent calls share one write. After one failure every call fails, because a
// second sync would report success for data that the first one lost.
func (l *TPCLog) Sync() (position uint64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for target := l.appended; l.synced < target && l.err == nil; {
		if l.writer == nil {
			l.idle.Wait()
			continue
		}
		w, frame, synced, last := l.writer, l.pending, l.synced, l.appended
		l.writer, l.pending = nil, emptyFrame(l.spare)

		l.mu.Unlock()
		err := w.write(frame, synced, last)
		l.mu.Lock()

		l.writer, l.spare, l.err = w, frame, err
		if err == nil {
			l.synced = last
		}
		l.idle.Broadcast()
	}
	return l.synced, l.err
}

// Cut removes the segments that a durable checkpoint at position has made obsolete.
func (l *TPCLog) Cut(position uint64) error {
	segments, err := listSegments(l.cfg.Disk, l.cfg.Dir)
	if err != nil {
		return err
	}
	for _, s := range segments[:obsolete(segments, position)] {
		if err := l.cfg.Disk.Remove(s.path); err != nil {
			return err
		}
	}
	return nil
}

// Close waits for a write in progress, and drops the records that were not synced.
func (l *TPCLog) Close() error {
	l.mu.Lock()
	for l.writer == nil {
		l.idle.Wait()
	}
	l.err = errClosed
	file := l.writer.file
	l.mu.Unlock()
	return file.Close()
}
