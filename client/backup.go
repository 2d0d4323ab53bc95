package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/backupfile"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	backupPages = 4 // in memory at once, however many slaves there are

	// farewell bounds the request that frees a snapshot, which would soon end by itself.
	farewell = time.Second
)

// BackupInfo describes a backup.
type BackupInfo struct {
	ID     string    `json:"id"`
	Taken  time.Time `json:"taken"` // on the master's clock
	Keys   int64     `json:"keys"`
	Topics int64     `json:"topics"` // that have subscribers
	Bytes  int64     `json:"bytes"`  // of the file
}

func infoOf(s backupfile.Summary) BackupInfo {
	return BackupInfo{ID: s.ID, Taken: s.Taken, Keys: s.Keys, Topics: s.Topics, Bytes: s.Bytes}
}

// Backup writes to w all that the cluster held at one moment during the call: keys, expiry
// times and subscriptions. The cluster goes on taking writes. It fails as a
// read does, and what has been written is then not accepted as a backup.
//
// The client's timeout bounds each wait for the cluster, and ctx the whole.
func (c *KVClient) Backup(ctx context.Context, w io.Writer) (BackupInfo, error) {
	summary, err := c.backup(ctx, w)
	if err != nil {
		return BackupInfo{}, failed(err)
	}
	return infoOf(summary), nil
}

func (c *KVClient) backup(ctx context.Context, w io.Writer) (summary backupfile.Summary, err error) {
	if err := c.connect(ctx); err != nil {
		return summary, err
	}
	var snapshot kvmessage.Snapshot
	err = c.persist(ctx, func() (err error) {
		snapshot, err = ask[kvmessage.Snapshot](ctx, c, read, &kvmessage.KVMessage{Type: kvmessage.BackupReq})
		return err
	})
	if err != nil {
		return summary, err
	}
	if snapshot.ID == "" || len(snapshot.Parts) == 0 {
		return summary, errors.New("the server sent a snapshot without a name or without parts")
	}
	defer func() {
		end := withBody(kvmessage.BackupEndReq, snapshot)
		_ = c.pool.call(context.WithoutCancel(ctx), time.Now().Add(farewell), read, end, new(kvmessage.KVMessage))
	}()
	file, err := backupfile.NewWriter(w, snapshot.ID, snapshot.Taken)
	if err != nil {
		return summary, err
	}

	// The parts take turns, so that none lies unread for long enough to be dropped.
	b := &backupRun{client: c, turns: semaphore.NewWeighted(backupPages), file: file}
	group, reading := errgroup.WithContext(ctx)
	for _, part := range snapshot.Parts {
		group.Go(func() (err error) {
			for at := (kvmessage.SnapshotCursor{ID: snapshot.ID, Part: part}); ; {
				if at.After, err = b.copyPage(reading, at); err != nil || len(at.After) == 0 {
					return err
				}
			}
		})
	}
	if err = group.Wait(); err == nil {
		err = file.End()
	}
	return file.Summary, err
}

// backupRun is one snapshot on its way to a file.
type backupRun struct {
	client *KVClient
	turns  *semaphore.Weighted

	mu   sync.Mutex
	file *backupfile.Writer
}

// copyPage returns the key to go on after, if the part has more.
func (b *backupRun) copyPage(ctx context.Context, at kvmessage.SnapshotCursor) (next []byte, err error) {
	if err := b.turns.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer b.turns.Release(1)
	var page kvmessage.KVMessage
	err = b.client.persist(ctx, func() (err error) {
		page, err = b.client.call(ctx, read, withBody(kvmessage.BackupPageReq, at))
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("the backup cannot go on, so take another: %w", causeOf(err))
	}
	if len(page.Key) > 0 && bytes.Compare(page.Key, at.After) <= 0 {
		return nil, errors.New("the server sent the same page twice")
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, e := range page.Entries {
		if err := b.file.Add(e); err != nil {
			return nil, err
		}
	}
	return page.Key, nil
}

// connect finds a wrong address at once, where persist would wait for it to come right.
func (c *KVClient) connect(ctx context.Context) error {
	_, err := c.pool.get(ctx, time.Now().Add(c.timeout))
	return err
}

// persist repeats a request that can do no harm, while it meets trouble that may pass, until
// the client's timeout is up. That carries a long job over the loss of a master.
func (c *KVClient) persist(ctx context.Context, request func() error) error {
	var unknown error
	for deadline := time.Now().Add(c.timeout); ; {
		err := request()
		if errors.Is(err, ErrOutcomeUnknown) {
			unknown = err
		} else if !errors.Is(err, ErrFailed) {
			return err
		}
		if errors.Is(err, errClosed) || time.Now().After(deadline) || sleep(ctx, outagePause) != nil {
			return cmp.Or(unknown, err)
		}
	}
}

// causeOf strips the error of a call of its kind, so that it can be given another.
func causeOf(err error) error {
	f, ok := errors.AsType[*failure](err)
	if !ok {
		return err
	}
	return &failure{text: strings.TrimPrefix(f.text, ErrOutcomeUnknown.Error()+": "), cause: f.cause}
}

func withBody[T kvmessage.Snapshot | kvmessage.SnapshotCursor | kvmessage.Restoration](typ kvmessage.Type, value T) *kvmessage.KVMessage {
	body, _ := json.Marshal(value) // these types always can be
	return &kvmessage.KVMessage{Type: typ, Body: string(body)}
}
