package coordinator

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

// A restore leaves a mark in the cluster: one of these, and then the backup's ID. A batch
// commits only under the first, so one that is late can never undo a write that has followed
// the restore. Checking a record locks it, which is why each lane has a copy of the mark.
const (
	loading   = "+"
	loaded    = "="
	abandoned = "-" // without an ID
)

// probeKeys is how many keys to ask for at a time, when any that has not expired will do.
const probeKeys = 100

func markKey(lane int) kv.Key { return kv.Marks + kv.Key(strconv.Itoa(lane)) }

func setMark(mark string) (updates []kv.Update) {
	for lane := range kvmessage.RestoreLanes {
		updates = append(updates, kv.Update{Key: markKey(lane), Value: []byte(mark)})
	}
	return updates
}

// BeginRestore marks an empty cluster as loading a backup, unless it is so marked already.
// Clients cannot write while that mark stands, so loading it all again replaces nothing of theirs.
func (c *Coordinator) BeginRestore(ctx context.Context, r kvmessage.Restoration) error {
	switch largest := max(r.LargestValue, len(loading+r.ID)); {
	case r.LargestKey > c.Limits.Key:
		return futilef("the backup has a key of %d bytes, and the cluster allows %d: raise the master's --max-key-size", r.LargestKey, c.Limits.Key)
	case largest > c.Limits.Value:
		return futilef("the backup needs values of %d bytes, and the cluster allows %d: raise the master's --max-value-size", largest, c.Limits.Value)
	}
	ctx, cancel := host.WithTimeout(ctx, c.Clock, c.OpTimeout)
	defer cancel()
	begin := kv.Check{Key: markKey(0), Test: func(old kv.Record) error {
		mark := string(old.Value)
		if mark == loading+r.ID {
			return nil
		}
		// The first look spares the writes of a cluster that is in use. Only the second counts.
		if err := c.checkVacant(ctx, mark, r.ID); err != nil {
			return err
		}
		c.gate.Store(nil)
		return c.checkVacant(ctx, mark, r.ID)
	}}
	_, err := c.Commit(ctx, kv.Txn{Checks: []kv.Check{begin}, Updates: setMark(loading + r.ID)})
	return err
}

// checkVacant returns why a cluster with a mark cannot begin to load the backup id.
func (c *Coordinator) checkVacant(ctx context.Context, mark, id string) error {
	if other, unfinished := strings.CutPrefix(mark, loading); unfinished {
		return futilef("the cluster has an unfinished restore of another backup, %s: run that one again, give it up with `kvclient restore --abandon`, or use a new cluster", other)
	}
	for span := kv.DataSpan; ; {
		page, err := c.scanStretch(ctx, span, true, probeKeys)
		if err == nil {
			err = c.amend(ctx, &page, true)
		}
		switch {
		case err != nil:
			return err
		case len(page.Records) > 0 && mark == loaded+id:
			return futilef("the cluster holds data: this backup has been restored to it already, in full")
		case len(page.Records) > 0:
			return futilef("the cluster holds data, such as %s: restore into an empty one", describeKey(page.Records[0].Key))
		case page.Next == "":
			return nil
		}
		span = span.After(page.Next)
	}
}

func describeKey(key kv.Key) string {
	if key[:1] == kv.Topics {
		return fmt.Sprintf("subscriptions to the topic %.64q", key.Name())
	}
	return fmt.Sprintf("the key %.64q", key.Name())
}

// Restore stores a batch of a backup's records, under fresh versions.
func (c *Coordinator) Restore(ctx context.Context, r kvmessage.Restoration, records []kv.Write) error {
	if r.Lane < 0 || r.Lane >= kvmessage.RestoreLanes {
		return kvmessage.ErrFormat
	}
	txn := kv.Txn{Checks: []kv.Check{ifMark(r.Lane, loading+r.ID)}, Updates: make([]kv.Update, len(records))}
	for i, w := range records {
		if !w.Exists() || !kv.DataSpan.Contains(w.Key) {
			return kvmessage.ErrFormat
		}
		txn.Updates[i] = kv.Update{Key: w.Key, Value: w.Value, Expires: w.Expires}
	}
	_, err := c.Commit(ctx, txn)
	return err
}

// EndRestore marks a backup as loaded, or whichever is loading as abandoned.
func (c *Coordinator) EndRestore(ctx context.Context, r kvmessage.Restoration) error {
	check, mark := ifMark(0, loading+r.ID, loaded+r.ID), loaded+r.ID
	if r.Abandon {
		check.Test, mark = isLoading, abandoned
	}
	_, err := c.Commit(ctx, kv.Txn{Checks: []kv.Check{check}, Updates: setMark(mark)})
	return err
}

func isLoading(mark kv.Record) error {
	if !strings.HasPrefix(string(mark.Value), loading) {
		return futilef("the cluster has no unfinished restore")
	}
	return nil
}

func ifMark(lane int, marks ...string) kv.Check {
	return kv.Check{Key: markKey(lane), Test: func(r kv.Record) error {
		if !slices.Contains(marks, string(r.Value)) {
			return futilef("the cluster is not loading this backup: its restore has ended, or has not begun")
		}
		return nil
	}}
}
