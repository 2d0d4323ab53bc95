package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/dump"
)

// A batch is far smaller than an operation may be, so that other writers of its keys wait
// little. A record that is larger than these bounds goes alone.
const (
	importBatchRecords = 2000
	importBatchBytes   = 1 << 20
	importBatches      = 4 // in flight
	importBytes        = importBatches * importBatchBytes
)

var (
	errImportInterrupted = errors.New("interrupted")
	errFileChanged       = errors.New("the file has changed since it was checked")
)

// importBatch is a run of a file's records, written as one transaction.
type importBatch struct {
	txn                 *client.Txn
	keys                map[string]bool
	records             int64
	bytes               int
	firstLine, lastLine int

	done chan struct{}
	err  error // set before done is closed
}

// loader writes records in batches, several at a time.
type loader struct {
	kv    *client.KVClient
	total int64
	bar   *bar

	written int64          // how many records, from the first on, are known to be written
	flying  []*importBatch // those that were sent after these, in the file's order
}

// run returns when no batch is in flight any more. The end of ctx only keeps further batches
// from being sent, so that an interrupt leaves no outcome unknown.
func (l *loader) run(ctx context.Context, records iter.Seq2[dump.Record, error]) error {
	defer l.bar.clear()
	err := l.sendAll(ctx, records)
	for _, b := range l.flying {
		<-b.done
	}
	for len(l.flying) > 0 {
		if failed := l.land(); failed != nil {
			return failed
		}
	}
	if err == nil && l.written != l.total {
		return errFileChanged
	}
	return err
}

func (l *loader) sendAll(ctx context.Context, records iter.Seq2[dump.Record, error]) error {
	var b *importBatch
	for r, err := range records {
		if err != nil {
			return fmt.Errorf("the file has changed, or cannot be read again: %w", err)
		}
		size := len(r.Key) + len(r.Value)
		if b != nil && (b.records == importBatchRecords || b.bytes+size > importBatchBytes) {
			if err := l.send(ctx, b); err != nil {
				return err
			}
			b = nil
		}
		if b == nil {
			b = &importBatch{txn: l.kv.Begin(), keys: map[string]bool{}, firstLine: r.Line, done: make(chan struct{})}
		}
		if err := b.txn.Put(r.Key, r.Value, client.WithExpiry(r.Expires)); err != nil {
			return fmt.Errorf("line %d: %w", r.Line, err)
		}
		b.keys[r.Key], b.records, b.bytes, b.lastLine = true, b.records+1, b.bytes+size, r.Line
	}
	if b == nil {
		return nil
	}
	return l.send(ctx, b)
}

func (l *loader) send(ctx context.Context, b *importBatch) error {
	for l.mustWait(b) {
		if err := l.land(); err != nil {
			return err
		}
	}
	if ctx.Err() != nil {
		return errImportInterrupted
	}
	l.flying = append(l.flying, b)
	go func() {
		defer close(b.done)
		b.err = b.txn.Commit(context.WithoutCancel(ctx))
	}()
	return nil
}

// mustWait bounds what is in flight. Batches may overtake each other, so it also keeps two
// with a key in common apart: the later record must win.
func (l *loader) mustWait(b *importBatch) bool {
	bytes := b.bytes
	for _, earlier := range l.flying {
		if bytes += earlier.bytes; bytes > importBytes {
			return true
		}
		for key := range b.keys {
			if earlier.keys[key] {
				return true
			}
		}
	}
	return len(l.flying) == importBatches
}

// land waits for the oldest batch. One that is not written stays, for the report.
func (l *loader) land() error {
	b := l.flying[0]
	if <-b.done; b.err != nil {
		return b.err
	}
	l.written, l.flying = l.written+b.records, slices.Delete(l.flying, 0, 1)
	l.bar.set(l.written)
	return nil
}

func (l *loader) changedNothing() bool {
	return l.written == 0 && !slices.ContainsFunc(l.flying, func(b *importBatch) bool {
		return b.err == nil || errors.Is(b.err, client.ErrOutcomeUnknown)
	})
}

// report accounts for every record of an import that stopped partway.
func (l *loader) report(name string, cause error) error {
	lines, at := []string{fmt.Sprintf("the import of %s stopped partway: %v", name, cause)}, int64(0)
	add := func(records int64, where, fate string) {
		if records > 0 {
			lines = append(lines, fmt.Sprintf("  records %s to %s%s: %s", humanize.Comma(at+1), humanize.Comma(at+records), where, fate))
			at += records
		}
	}
	add(l.written, "", "written")
	for _, b := range l.flying {
		var fate string
		if errors.Is(b.err, client.ErrOutcomeUnknown) {
			fate = "outcome unknown (all or none)"
		} else if b.err != nil {
			fate = "not written"
		}
		add(b.records, fmt.Sprintf(" (lines %d to %d)", b.firstLine, b.lastLine), cmp.Or(fate, "written"))
	}
	add(l.total-at, "", "not sent")
	return partialImport(strings.Join(append(lines, "Run the same import again to finish it."), "\n"))
}

// partialImport exits as an unknown outcome does: the status of a failure promises that
// nothing has changed.
type partialImport string

func (p partialImport) Error() string      { return string(p) }
func (partialImport) Is(target error) bool { return target == client.ErrOutcomeUnknown }
