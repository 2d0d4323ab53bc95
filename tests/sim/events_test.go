package sim

import (
	"bytes"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/audit"
	"github.com/tandemkv/tandem/tests/internal/history"
)

const mostSlaves = 6

// An event sets the ring changing. The function that it returns is called once the
// faults that accompany it are over.
type event func(dice) (finish func())

func (w *world) randomEvent(d dice) event {
	return pick(d, w.join, w.join, w.leave, w.leave, w.rebalance, w.changeReplicas, w.replace, w.replaceMaster, w.spoil, w.spoil, w.spoil)
}

// fewestSlaves returns how many a healthy cluster needs.
func (w *world) fewestSlaves() int { return max(w.current().Replicas, w.current().MinSlaves) }

func (w *world) join(d dice) func() {
	if len(w.slaves()) >= mostSlaves {
		return w.leave(d)
	}
	w.addSlave(kvmessage.SlaveID(d.Uint64()))
	return nothing
}

// request makes an operator's request, whose answer faults may spoil, and finishes when
// the ring is still.
func (w *world) request(what string, do func(context.Context) error) (finish func()) {
	w.note("%s begins", what)
	done := make(chan struct{})
	w.tasks.Go(func() {
		defer close(done)
		ctx, cancel := context.WithTimeout(w.ctx, 2*time.Minute)
		defer cancel()
		w.note("%s ends: %v", what, do(ctx))
	})
	return func() {
		<-done
		w.awaitHealth()
	}
}

func (w *world) leave(d dice) func() {
	if len(w.slaves()) <= w.fewestSlaves() {
		return w.join(d)
	}
	n := pick(d, w.slaves()...)
	return w.request("the leave of "+n.name, func(ctx context.Context) error { return w.admin.Leave(ctx, n.id, nil) })
}

func (w *world) rebalance(dice) func() {
	return w.request("a rebalance", func(ctx context.Context) error {
		_, err := w.admin.Rebalance(ctx, nil)
		return err
	})
}

func (w *world) changeReplicas(d dice) func() {
	replicas, placement := 1+d.IntN(min(3, len(w.slaves()))), pick(d, "successor", "symmetric")
	w.note("the master is to have %d replicas and %s placement", replicas, placement)
	w.reconfigure(func(s *settings) { s.Replicas, s.Placement = replicas, placement })
	for _, n := range w.masters {
		w.crash(d, site{node: n})()
	}
	return nothing
}

// expendable returns a slave whose disk may be lost, or nil. That is promised only of a
// healthy cluster with a second copy.
func (w *world) expendable(d dice) *node {
	if w.current().Replicas == 1 {
		return nil
	}
	w.awaitHealth()
	return pick(d, w.slaves()...)
}

// replace loses a machine for good. Other faults wait for its eviction, lest they leave
// the lost copy the last one in sync, which only an operator may give up.
func (w *world) replace(d dice) func() {
	n := w.expendable(d)
	if n == nil {
		return w.leave(d)
	}
	n.powerCut()
	n.retire()
	w.note("%s is lost for good", n)
	if d.oneIn(3) {
		w.crashMaster(d, site{})()
	}
	if len(w.slaves()) < w.fewestSlaves() || d.oneIn(2) {
		w.addSlave(kvmessage.SlaveID(d.Uint64()))
	}
	w.awaitEviction(n)
	return nothing
}

// spoil empties, rolls back or damages a slave's directory, at times while the master
// is down too. Other faults wait until the slave is whole again, for the same reason as
// in replace.
func (w *world) spoil(d dice) func() {
	n := w.expendable(d)
	if n == nil {
		return w.join(d)
	}
	tamper := pick(d, w.emptying, w.rollingBack, w.damagingLog, w.damagingRecord)(d, n)
	restart := n.kill()
	if d.oneIn(2) {
		restart = together(restart, w.crashMaster(d, site{}))
	}
	n.awaitDown()
	tamper()
	time.Sleep(d.between(time.Millisecond, 2*w.current().FailAfter))
	restart()
	w.awaitRepair()
	return nothing
}

// awaitRepair waits until verify finds nothing. Damage to a record shows, and is
// repaired, only when something reads it.
func (w *world) awaitRepair() {
	require.NoError(w.t, audit.Until(w.ctx, func() error {
		w.awaitHealth()
		result, err := w.admin.Verify(w.ctx)
		if err == nil && result.Differing > 0 {
			return fmt.Errorf("the replicas differ: %+v", result)
		}
		return err
	}))
	w.awaitHealth()
}

func (w *world) emptying(_ dice, n *node) (tamper func()) {
	return func() {
		w.note("%s: directory emptied", n)
		n.disk.Wipe()
	}
}

// rollingBack copies the slave's directory now, to put it back later. A rollback is seen
// only if a survivor has witnessed a later position, so it has the slave write on.
func (w *world) rollingBack(_ dice, n *node) (tamper func()) {
	snapshot := w.snapshot(n)
	key, found := keyHeldBy(w.awaitHealth(), n)
	if !found {
		return nothing
	}
	for written := 0; written < 3; {
		if w.user.Put(w.ctx, key, 0).Err == nil {
			written++
		} else {
			w.awaitHealth()
		}
	}
	w.awaitHealth()
	return func() {
		w.note("%s: directory rolled back", n)
		require.NoError(w.t, n.disk.Restore(snapshot))
	}
}

// snapshot copies a server's disk, between two of its lives.
func (w *world) snapshot(n *node) simdisk.Snapshot {
	defer n.kill()()
	n.awaitDown()
	snapshot, err := n.disk.Snapshot()
	require.NoError(w.t, err)
	return snapshot
}

// damagingLog flips one byte of the log.
func (w *world) damagingLog(d dice, n *node) (tamper func()) {
	return func() {
		path := pick(d, n.segments()...)
		content, err := n.disk.Content(path)
		require.NoError(w.t, err)
		offset := d.IntN(len(content))
		w.note("%s: byte %d of %s flipped", n, offset, path)
		require.NoError(w.t, n.disk.Flip(path, offset))
	}
}

// damagingRecord flips one byte of a record in the checkpoint: the last of its key, one
// of its header, or the first of its value. The record may be an obsolete one.
func (w *world) damagingRecord(d dice, n *node) (tamper func()) {
	const path, recordHeader = dataDir + "/data.db", 24
	return func() {
		content, err := n.disk.Content(path)
		require.NoError(w.t, err)
		values := regexp.MustCompile(`v\d+/\d+ `).FindAllIndex(content, -1)
		values = slices.DeleteFunc(values, func(at []int) bool {
			return !bytes.Contains(content[max(0, at[0]-recordHeader-12):max(0, at[0]-recordHeader)], []byte("ukey"))
		})
		if len(values) > 0 {
			offset := pick(d, values...)[0] - pick(d, recordHeader+1, 1+d.IntN(recordHeader), 0)
			w.note("%s: byte %d of %s flipped", n, offset, path)
			require.NoError(w.t, n.disk.Flip(path, offset))
		}
	}
}

// damagingHeader flips a byte of the log that every rebuild must read.
func (w *world) damagingHeader(_ dice, n *node) (tamper func()) {
	return func() { require.NoError(w.t, n.disk.Flip(slices.Max(n.segments()), 0)) }
}

func (n *node) segments() []string {
	return slices.DeleteFunc(n.disk.Files(), func(path string) bool { return !inLog(path) })
}

func inLog(path string) bool {
	return strings.HasPrefix(path, dataDir+"/log/") && strings.HasSuffix(path, ".log")
}

// keyHeldBy returns a key of which a slave is a replica. It may have none to speak of, if
// it has returned to a position right behind one that a rebalance has given another.
func keyHeldBy(status kvmessage.Status, n *node) (key string, found bool) {
	for i := 0; i < 1_000_000 && !found; i++ {
		key = history.Key(i)
		found = slices.Contains(audit.Replicas(status, key), n.id)
	}
	return key, found
}

// keyOn returns a key whose replicas begin with the given slaves.
func keyOn(status kvmessage.Status, slaves ...*node) string { return keysOn(status, 1, slaves...)[0] }

func keysOn(status kvmessage.Status, count int, slaves ...*node) (keys []string) {
	for i := 0; len(keys) < count; i++ {
		if i == 10_000_000 {
			panic(fmt.Sprintf("no key lives on %v: %+v", slaves, status))
		}
		replicas := audit.Replicas(status, history.Key(i))
		if slices.EqualFunc(replicas[:len(slaves)], slaves, func(id kvmessage.SlaveID, n *node) bool { return id == n.id }) {
			keys = append(keys, history.Key(i))
		}
	}
	return keys
}
