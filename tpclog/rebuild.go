package tpclog

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
)

// Rebuild opens a log after a stop or a crash. It hands store, in order, the writes
// that committed after the checkpoint, and returns the state, with the operations
// that were interrupted. Damage is an error that names the file and the offset, and
// leaves the files as they are.
func Rebuild(cfg Config, from Checkpoint, store func([]kv.Write)) (*TPCLog, *State, error) {
	state, end, err := replay(cfg, from, store, func(uint64, *Record) {})
	if err != nil {
		return nil, nil, err
	}
	w, err := resume(cfg, end)
	if err != nil {
		return nil, nil, err
	}
	return newLog(w, end.position, end.replayed), state, nil
}

// Read is Rebuild without a change to any file. It shows visit each record after the
// checkpoint.
func Read(cfg Config, from Checkpoint, store func([]kv.Write), visit func(position uint64, r *Record)) (*State, error) {
	state, _, err := replay(cfg, from, store, visit)
	return state, err
}

// logEnd is where the valid records of a log stop.
type logEnd struct {
	segment   segment
	offset    int
	position  uint64
	lastFrame []byte // the frame that ends at offset, if there is one
	replayed  int    // the bytes of the frames after the checkpoint
}

func replay(cfg Config, from Checkpoint, store func([]kv.Write), visit func(uint64, *Record)) (*State, logEnd, error) {
	state := newState()
	if err := decodeRecords(from.State, func(r *Record) { state.Apply(r, store) }); err != nil {
		return nil, logEnd{}, fmt.Errorf("the checkpoint of %s is %w: %w", cfg.Dir, kv.ErrCorrupt, err)
	}
	segments, err := listSegments(cfg.Disk, cfg.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, logEnd{}, err
	}
	segments = segments[obsolete(segments, from.Position):]
	if len(segments) == 0 || segments[0].first > from.Position+1 {
		return nil, logEnd{}, fmt.Errorf("%s is %w: the segment with record %d is missing", cfg.Dir, kv.ErrCorrupt, from.Position+1)
	}

	end := logEnd{position: segments[0].first - 1}
	for _, s := range segments {
		if s.first != end.position+1 {
			return nil, end, end.segment.corrupt(end.offset, fmt.Sprintf("it ends with record %d, and the next segment begins with %d", end.position, s.first))
		}
		err := end.readSegment(cfg.Disk, s, from.Position, func(r *Record) {
			visit(end.position, r)
			state.Apply(r, store)
		})
		if err != nil {
			return nil, end, err
		}
	}
	if end.position < from.Position {
		return nil, end, end.segment.corrupt(end.offset, fmt.Sprintf("it ends with record %d, and the checkpoint has %d", end.position, from.Position))
	}
	return state, end, nil
}

// obsolete counts the segments that hold nothing after position. The last one is
// never among them.
func obsolete(segments []segment, position uint64) int {
	n := 0
	for n+1 < len(segments) && segments[n+1].first <= position+1 {
		n++
	}
	return n
}

// readSegment advances e through s, and visits the records after position skip.
func (e *logEnd) readSegment(disk host.Disk, s segment, skip uint64, visit func(*Record)) error {
	data, err := host.ReadFile(disk, s.path)
	if err != nil {
		return err
	}
	if err := s.readHeader(data); err != nil {
		return err
	}
	e.segment, e.offset, e.lastFrame = s, segmentHeaderSize, nil
	for {
		batch := s.batchAt(data, e.offset, e.position)
		if batch == nil {
			break
		}
		err := decodeRecords(batch, func(r *Record) {
			if e.position++; e.position > skip {
				visit(r)
			}
		})
		if err != nil {
			return s.corrupt(e.offset, err.Error())
		}
		e.lastFrame = data[e.offset:][:frameHeaderSize+len(batch)]
		e.offset += len(e.lastFrame)
		if e.position > skip {
			e.replayed += len(e.lastFrame)
		}
	}
	if s.syncedPast(data, e.offset, e.position) {
		return s.corrupt(e.offset, fmt.Sprintf("the batch with record %d was synced, and fails its checksum", e.position+1))
	}
	return nil
}
