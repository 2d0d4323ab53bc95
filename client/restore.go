package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/internal/backupfile"
	"github.com/tandemkv/tandem/kvmessage"
)

// VerifyBackup reads a backup to its end, and fails with [ErrFailed] unless it is sound.
func VerifyBackup(ctx context.Context, r io.Reader) (BackupInfo, error) {
	summary, err := backupfile.Verify(ctx, r)
	if err != nil {
		return BackupInfo{}, failed(err)
	}
	return infoOf(summary), nil
}

// Restore loads a backup into an empty cluster of any size, under fresh versions. It reads
// r twice from its start: to verify it, and then to load it.
//
// After [ErrOutcomeUnknown] the cluster may hold a part of the backup, and calling Restore
// again with the same one finishes the job. After any other error the call has changed nothing.
// The cluster refuses other writes until the job is finished, or given up by [KVClient.AbandonRestore].
func (c *KVClient) Restore(ctx context.Context, r io.ReadSeeker) (BackupInfo, error) {
	summary, file, err := verifyAndRewind(ctx, r)
	if err == nil {
		err = c.connect(ctx)
	}
	if err != nil {
		return BackupInfo{}, failed(err)
	}
	job := kvmessage.Restoration{ID: summary.ID}
	begin := kvmessage.Restoration{ID: summary.ID, LargestKey: summary.LargestKey, LargestValue: summary.LargestValue}
	if err = c.insist(ctx, withBody(kvmessage.RestoreReq, begin)); err != nil && !errors.Is(err, ErrOutcomeUnknown) {
		return BackupInfo{}, err
	}
	if err == nil {
		err = c.load(ctx, job, file)
	}
	if err == nil {
		err = c.insist(ctx, withBody(kvmessage.RestoreEndReq, job))
	}
	if errors.Is(err, ErrInvalid) { // as when it has been abandoned
		return BackupInfo{}, outcomeUnknown(fmt.Errorf("the restore has stopped partway: %w", causeOf(err)))
	}
	if err != nil {
		return BackupInfo{}, outcomeUnknown(fmt.Errorf("the restore is unfinished, so run it again with the same backup: %w", causeOf(err)))
	}
	return infoOf(summary), nil
}

// AbandonRestore gives up an unfinished restore, so that the cluster takes writes again. The
// records loaded so far stay. It fails with [ErrInvalid] if no restore is unfinished.
func (c *KVClient) AbandonRestore(ctx context.Context) error {
	return c.command(ctx, withBody(kvmessage.RestoreEndReq, kvmessage.Restoration{Abandon: true}))
}

func verifyAndRewind(ctx context.Context, r io.ReadSeeker) (summary backupfile.Summary, file *backupfile.Reader, err error) {
	rewind := func() error {
		if _, err := r.Seek(0, io.SeekStart); err != nil {
			return fmt.Errorf("a backup is read twice, so it must be a file and not a pipe: %w", err)
		}
		return nil
	}
	if err := rewind(); err != nil {
		return summary, nil, err
	}
	if summary, err = backupfile.Verify(ctx, r); err != nil {
		return summary, nil, err
	}
	if err := rewind(); err != nil {
		return summary, nil, err
	}
	if file, err = backupfile.NewReader(r); err == nil && file.ID != summary.ID {
		err = errors.New("the backup has been replaced while it was being read")
	}
	return summary, file, err
}

// load keeps a batch in flight in each lane.
func (c *KVClient) load(ctx context.Context, job kvmessage.Restoration, file *backupfile.Reader) error {
	var reading sync.Mutex
	var end error // of the file
	next := func() (batch []kvmessage.Entry, _ error) {
		reading.Lock()
		defer reading.Unlock()
		if end == nil {
			batch, end = file.Next()
		}
		return batch, end
	}
	group, ctx := errgroup.WithContext(ctx)
	for job.Lane = range kvmessage.RestoreLanes {
		req := withBody(kvmessage.RestoreBatchReq, job)
		group.Go(func() (err error) {
			for {
				if req.Entries, err = next(); errors.Is(err, io.EOF) {
					return nil
				} else if err != nil {
					return err
				}
				if err := c.insist(ctx, req); err != nil {
					return err
				}
			}
		})
	}
	return group.Wait()
}

// insist makes a request of a restore. Unlike other writes these may be sent twice: they say
// the same each time, and the cluster refuses a batch once the restore has ended.
func (c *KVClient) insist(ctx context.Context, req *kvmessage.KVMessage) error {
	return c.persist(ctx, func() error { return c.command(ctx, req) })
}
