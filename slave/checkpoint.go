package slave

import (
	"context"
	"time"
)

// The other sizes follow from that of the table which starts a checkpoint.
const (
	logFactor   = 4 // so does a log this many times as large, as when few keys are written often
	stallFactor = 2 // writers wait at a table this many times as large
	txFraction  = 8 // a checkpoint's transactions are this many times smaller
)

// maxDeletes is how many deletes in the table start a checkpoint. It bounds what finding
// the first key costs when the keys before it have just been deleted.
const maxDeletes = 16_384

func (p *participant) needsCheckpoint() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, size := p.log.End()
	table := p.store.Tally()
	return table.Bytes >= p.tuning.CheckpointBytes || table.Deletes >= maxDeletes || size-p.checkpointed >= logFactor*p.tuning.CheckpointBytes
}

// checkpoint moves the table to the store's file and cuts the log, for as long as
// there is need.
func (p *participant) checkpoint() error {
	for p.needsCheckpoint() {
		p.mu.Lock()
		position, size := p.log.End()
		checkpoint := p.state.Checkpoint(position)
		p.checkpointed = size
		p.mu.Unlock()

		// The snapshot may be ahead of position, since a rebuild then repeats those writes.
		// But the file must never be ahead of the log.
		snapshot := p.store.Snapshot()
		if _, err := p.sync(); err != nil {
			return err
		}
		if err := p.store.Flush(p.life, snapshot, checkpoint, p.tuning.CheckpointBytes/txFraction, p.flushed.Call); err != nil {
			return err
		}
		if err := p.log.Cut(position); err != nil {
			return err
		}
	}
	return nil
}

// awaitRoom holds a writer back while checkpoints are behind, so that memory does not
// grow. It calls progress each time that they get further.
func (p *participant) awaitRoom(ctx context.Context, progress func() error) error {
	defer p.heldSince.Store(nil)
	for p.full() {
		p.heldSince.Store(new(time.Now()))
		flushed := p.flushed.Next()
		if !p.full() {
			break
		}
		p.checkpointDue.Call()
		select {
		case <-flushed:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-p.life.Done():
			return context.Cause(p.life)
		}
		if err := progress(); err != nil {
			return err
		}
	}
	return nil
}

// held returns how long a writer has been waiting on a checkpoint that gets no further.
func (p *participant) held() time.Duration {
	if since := p.heldSince.Load(); since != nil {
		return time.Since(*since)
	}
	return 0
}

func (p *participant) full() bool {
	return p.store.Tally().Bytes >= stallFactor*p.tuning.CheckpointBytes
}

func noProgress() error { return nil }
