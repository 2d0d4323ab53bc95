package client

import (
	"context"
	"time"

	"github.com/tandemkv/tandem/kvmessage"
)

// Record is a key and what is stored under it.
type Record struct {
	Key   string
	Value []byte

	// Version grows with each write of the key, and no two writes share one.
	// Zero means that there is no such record.
	Version uint64

	// Expires is when its time to live ends, by the master's clock. It is zero
	// for a record that has none.
	Expires time.Time
}

func recordOf(e kvmessage.Entry) Record {
	r := Record{Key: string(e.Key), Value: e.Value, Version: e.Version}
	if e.Expires != 0 {
		r.Expires = time.UnixMilli(e.Expires)
	}
	return r
}

// Get returns the value of key, or [ErrNotFound]. It sees every write that was
// acknowledged before it began. The value is the caller's to keep.
func (c *KVClient) Get(ctx context.Context, key string) ([]byte, error) {
	record, err := c.get(ctx, key, "")
	return record.Value, err
}

// GetRecord is Get that also returns the record's version and expiry.
func (c *KVClient) GetRecord(ctx context.Context, key string) (Record, error) {
	return c.get(ctx, key, "")
}

// GetLocal is Get for a client of one slave: it returns that slave's own copy,
// which may be behind, and does not involve the master.
func (c *KVClient) GetLocal(ctx context.Context, key string) ([]byte, error) {
	record, err := c.get(ctx, key, kvmessage.ModeLocal)
	return record.Value, err
}

// GetStale is GetRecord for a client of any slave, which finds an in-sync replica
// without the master. It may miss the latest writes, and may return a record
// that has expired.
func (c *KVClient) GetStale(ctx context.Context, key string) (Record, error) {
	return c.get(ctx, key, kvmessage.ModeStale)
}

func (c *KVClient) get(ctx context.Context, key string, mode kvmessage.Mode) (Record, error) {
	if err := checkRecord(key, nil); err != nil {
		return Record{}, err
	}
	reply, err := c.call(ctx, read, &kvmessage.KVMessage{Type: kvmessage.GetReq, Mode: mode, Key: []byte(key)})
	if err != nil {
		return Record{}, err
	}
	if reply.Value == nil {
		return Record{}, read.unanswered(unexpected(&reply))
	}
	record := recordOf(kvmessage.Entry{Value: reply.Value, Version: reply.Version, Expires: reply.Expires})
	record.Key = key
	return record, nil
}
