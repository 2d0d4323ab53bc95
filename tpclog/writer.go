package tpclog

import (
	"errors"
	"os"

	"github.com/tandemkv/tandem/internal/host"
)

// reserveFraction is the part of a segment that is zeroed ahead of the frames. A
// sync that changes neither a file's size nor its blocks needs no journal commit.
const reserveFraction = 64

// writer appends frames to the last segment. One goroutine at a time uses it.
type writer struct {
	cfg      Config
	segment  segment
	file     host.File
	offset   int // where the next frame goes
	reserved int // the size of the file
	zeros    []byte
}

// resume makes the end of a log durable and ready for more.
func resume(cfg Config, end logEnd) (*writer, error) {
	w := &writer{cfg: cfg, zeros: make([]byte, frameHeaderSize+cfg.SegmentSize/reserveFraction)}
	if err := w.open(end.segment, end.offset); err != nil {
		return nil, err
	}
	// A sync that failed leaves pages that read back well and are not on disk, and no
	// later sync writes them. Only the last frame can be such, so it is written again.
	_, err := w.file.WriteAt(end.lastFrame, int64(end.offset-len(end.lastFrame)))
	if err == nil {
		err = w.file.Truncate(int64(end.offset))
	}
	if err == nil {
		err = w.finish(end.position)
	}
	if err == nil {
		err = cfg.Disk.SyncDir(cfg.Dir)
	}
	if err != nil {
		return nil, errors.Join(err, w.file.Close())
	}
	return w, nil
}

func (w *writer) open(s segment, offset int) error {
	file, err := w.cfg.Disk.Open(s.path, os.O_RDWR)
	if err != nil {
		return err
	}
	w.segment, w.file, w.offset, w.reserved = s, file, offset, offset
	return nil
}

// write makes durable a frame with the records after synced, up to last. The frame
// has room for its header.
func (w *writer) write(frame []byte, synced, last uint64) error {
	if w.offset >= w.cfg.SegmentSize && synced >= w.segment.first {
		if err := w.roll(synced + 1); err != nil {
			return err
		}
	}
	w.segment.stamp(frame, w.offset, synced)
	if _, err := w.file.WriteAt(frame, int64(w.offset)); err != nil {
		return err
	}
	w.offset += len(frame)
	return w.finish(last)
}

// finish syncs what was written, and then says so in a seal.
func (w *writer) finish(last uint64) error {
	if w.offset+frameHeaderSize > w.reserved {
		if _, err := w.file.WriteAt(w.zeros, int64(w.offset)); err != nil {
			return err
		}
		w.reserved = w.offset + len(w.zeros)
	}
	if err := w.file.Sync(); err != nil {
		return err
	}
	seal := make([]byte, frameHeaderSize)
	w.segment.stamp(seal, w.offset, last)
	_, err := w.file.WriteAt(seal, int64(w.offset))
	return err
}

func (w *writer) roll(first uint64) error {
	next, err := createSegment(w.cfg.Disk, w.cfg.Dir, first)
	if err != nil {
		return err
	}
	full := w.file
	if err := w.open(next, segmentHeaderSize); err != nil {
		return err
	}
	return full.Close()
}
