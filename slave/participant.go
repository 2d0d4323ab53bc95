package slave

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/tuning"
	"github.com/tandemkv/tandem/internal/wake"
	"github.com/tandemkv/tandem/slave/internal/store"
	"github.com/tandemkv/tandem/tpclog"
)

// participant is one opening of a slave's files. The first failure of the disk ends
// it, since what is in memory may then be ahead of what a rebuild would find.
//
// Its methods that change something only append to the log. Whoever tells another
// process of a change calls sync first.
type participant struct {
	dir    directory
	tuning tuning.Slave
	log    *tpclog.TPCLog
	store  *store.Store
	meter  *logMeter

	snapshots snapshots // closing the store releases them

	life context.Context // ends with the participant, and has the cause
	end  context.CancelCauseFunc

	checkpointDue wake.One
	sweepDue      wake.One
	flushed       wake.All
	decided       wake.All
	heldSince     atomic.Pointer[time.Time] // while a writer waits for a checkpoint to get further

	mu           sync.Mutex
	state        *tpclog.State
	checkpointed int // the log's size when the last checkpoint began
	placement    placement
	vouched      bool // a master that has recovered has pinged it
}

// placement is what a participant knows of its cluster.
type placement struct {
	id    uint64
	term  uint64
	ring  *ring.Ring // nil on a bare participant
	swept bool       // the store has nothing outside the slave's ranges
}

// openParticipant rebuilds a slave's state from its checkpoint and its log.
func openParticipant(dir directory, sizes tuning.Slave) (*participant, error) {
	records, checkpoint, err := store.Open(dir.disk, dir.join(storeName), false)
	if err != nil {
		return nil, err
	}
	log, state, err := tpclog.Rebuild(dir.log(sizes.SegmentSize), checkpoint, records.Apply)
	if err != nil {
		return nil, errors.Join(err, records.Close())
	}
	p := &participant{
		dir: dir, tuning: sizes, log: log, store: records, state: state, meter: newLogMeter(),
		checkpointDue: wake.NewOne(), sweepDue: wake.NewOne(),
	}
	p.life, p.end = context.WithCancelCause(context.Background())
	return p, nil
}

// run does the background work, and returns why the participant has ended.
func (p *participant) run(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { p.end(ctx.Err()) })()
	var workers sync.WaitGroup
	workers.Go(func() { p.repeat(p.checkpointDue, p.checkpoint) })
	workers.Go(func() { p.repeat(p.sweepDue, p.sweep) })
	workers.Wait()
	return context.Cause(p.life)
}

func (p *participant) repeat(due wake.One, job func() error) {
	for {
		select {
		case <-p.life.Done():
			return
		case <-due:
			if err := job(); err != nil {
				p.end(err)
			}
		}
	}
}

func (p *participant) close() error { return errors.Join(p.log.Close(), p.store.Close()) }

// check ends the participant if err, from its store, is about more than one record.
func (p *participant) check(err error) error {
	if err != nil && !errors.Is(err, store.ErrDamagedRecord) {
		p.end(err)
	}
	return err
}

// append is the one way in which a participant changes. The caller holds mu, which
// keeps the log and the state in step.
func (p *participant) append(r *tpclog.Record) {
	p.log.Append(r)
	p.meter.appended(r)
	p.state.Apply(r, p.store.Apply)
}

// sync makes every change so far durable, and returns the log's position.
func (p *participant) sync() (uint64, error) {
	position, err := p.meter.sync(p.log)
	if err != nil {
		p.end(err)
	}
	if p.needsCheckpoint() {
		p.checkpointDue.Call()
	}
	return position, context.Cause(p.life)
}

// prepare puts op in doubt, or returns the reason to vote abort.
func (p *participant) prepare(op kv.Operation) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.free(op.Writes); err != nil {
		return err
	}
	p.append(&tpclog.Record{Kind: tpclog.Prepare, Op: op})
	return nil
}

func (p *participant) free(writes []kv.Write) error {
	for _, w := range writes {
		if _, held := p.state.Holder(w.Key); held {
			return fmt.Errorf("the key %.64q is held by an operation in doubt", w.Key.Name())
		}
	}
	return nil
}

// decide commits or aborts operations. A commit's writes are visible when it returns.
func (p *participant) decide(decision tpclog.Kind, ids []kv.Stamp) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.append(&tpclog.Record{Kind: decision, IDs: ids})
	p.decided.Call()
}

// install stores records that have been copied from another replica.
func (p *participant) install(writes []kv.Write) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.append(&tpclog.Record{Kind: tpclog.Install, Writes: writes})
}

// forget drops the memory of the commits that no other participant can ask about.
func (p *participant) forget(floor kv.Stamp, unsettled []kv.Stamp, others []kv.Progress) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.vouched = true
	if r := (&tpclog.Record{Kind: tpclog.Forget, Floor: floor, IDs: unsettled, Witnessed: others}); p.state.Forgets(r) {
		p.append(r)
	}
}

// report returns the state, once it is on disk.
func (p *participant) report() (report link.Report, err error) {
	p.mu.Lock()
	report.Committed, report.Witnessed, report.Vouched = p.state.Committed(), p.state.Witnessed(), p.vouched
	for _, op := range p.state.InDoubt() {
		report.InDoubt = append(report.InDoubt, link.Doubt{ID: op.ID, Participants: op.Participants})
	}
	p.mu.Unlock()
	report.Position, err = p.sync()
	return report, err
}

// dropDoubts durably aborts all that is in doubt.
func (p *participant) dropDoubts() error {
	var ids []kv.Stamp
	for _, op := range p.inDoubt() {
		ids = append(ids, op.ID)
	}
	p.decide(tpclog.Abort, ids)
	_, err := p.sync()
	return err
}

func (p *participant) inDoubt() []kv.Operation {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state.InDoubt()
}

func (p *participant) placed() placement {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.placement
}
