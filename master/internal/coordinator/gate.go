package coordinator

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/commit"
)

var (
	errRestoring = errors.New("the cluster takes no writes while a restore is unfinished: " +
		"wait for it, run it again, or give it up with `kvclient restore --abandon`")
	errMarkLost  = errors.New("no writes are taken until the range that says whether a restore is unfinished has been rebuilt")
	errOvertaken = fmt.Errorf("%w: a restore began during the write, and may replace it", kv.ErrOutcomeUnknown)
)

// opening is one spell for which the gate stands open.
//
// The gate keeps clients' writes out while a restore is unfinished, since its batches would
// replace them. It is open only while the mark is known not to say loading. Shut, as a term
// finds it, it means that the mark must be read. It moves only under the lock of markKey(0).
type opening struct{ _ byte } // not empty, so that each has its own address

// AssumeBlank opens the gate of a cluster that has no ring yet, and so no mark.
func (c *Coordinator) AssumeBlank() { c.gate.Store(new(opening)) }

// ReadMark reads the mark as soon as recovery ends, when every range that is not being
// salvaged has a replica up. Left to the first write, it could make that depend on another range.
func (c *Coordinator) ReadMark(ctx context.Context) {
	for c.gate.Load() == nil && c.Ledger.AwaitRecovery(ctx) == nil {
		if _, err := c.openGate(ctx); errors.Is(err, errRestoring) || err != nil && !host.Sleep(ctx, c.Clock, sweepInterval, nil) {
			return
		}
	}
}

// admit returns the opening through which a transaction passes. One that only reads needs
// none, and neither does a restore's own, which names a mark.
func (c *Coordinator) admit(ctx context.Context, written, all []kv.Key) (*opening, error) {
	if len(written) == 0 || all[0][:1] == kv.Marks {
		return nil, nil
	}
	if open := c.gate.Load(); open != nil {
		return open, nil
	}
	return c.openGate(ctx)
}

func (c *Coordinator) openGate(ctx context.Context) (open *opening, err error) {
	_, err = c.Commit(ctx, kv.Txn{Checks: []kv.Check{{Key: markKey(0), Test: func(mark kv.Record) error {
		if strings.HasPrefix(string(mark.Value), loading) {
			return errRestoring
		}
		c.gate.CompareAndSwap(nil, new(opening))
		open = c.gate.Load()
		return nil
	}}}})
	if errors.Is(err, commit.ErrNoSource) {
		return nil, errMarkLost
	}
	return open, err
}

// acknowledge withholds success from a write behind which the gate has shut: the restore may
// have found the cluster empty just before it committed. So no restore waits for writes in flight.
func (c *Coordinator) acknowledge(passed *opening, version kv.Stamp, err error) (kv.Stamp, error) {
	if version != 0 && passed != nil && passed != c.gate.Load() {
		return 0, errOvertaken
	}
	return version, err
}
