package httpdoor

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/reqlist"
	"github.com/tandemkv/tandem/internal/strictjson"
)

func (c *call) runList(ctx context.Context, params json.RawMessage) (json.RawMessage, error) {
	txn, list, err := c.parseList(params)
	if err != nil {
		return nil, err
	}
	// What the reply repeats of the request has the request's room. What it reads needs more.
	for _, req := range list.Requests {
		if req.Op != reqlist.OpRead {
			if err := c.mayWrite(); err != nil {
				return nil, err
			}
			continue
		}
		if err := c.room.takeText(txn.Entries[req.Key].Value); err != nil {
			return nil, err
		}
	}
	store := &listStore{call: c}
	results, err := txn.Run(ctx, store, list)
	if err = errors.Join(err, store.noRoom, store.denied); err != nil {
		return nil, err
	}
	return encode(struct {
		Results  []reqlist.Result `json:"results"`
		Translog []string         `json:"translog"`
	}{results, newSealer(c.master.ID).seal(txn)}), nil
}

func (c *call) mayWrite() error { return c.pass.Check(access.ForMethod("write")) }

func (c *call) parseList(params json.RawMessage) (txn reqlist.Txn, list reqlist.List, err error) {
	elements, err := strictjson.Array(params, 2, "params")
	switch {
	case err != nil:
	case len(elements) == 0:
		err = errors.New("params lack the request list")
	case len(elements) == 2:
		txn, err = newSealer(c.master.ID).open(elements[0])
	}
	if err == nil {
		list, err = reqlist.Parse(elements[len(elements)-1])
	}
	return txn, list, err
}

// listStore is the master as a [reqlist.Store].
type listStore struct {
	call   *call
	noRoom error // has failed a read, and so kept the list from committing
	denied error // has refused the commit, and so the whole call
}

func (s *listStore) Check(key string, value []byte) error {
	return worded(s.call.Limits.Check(kv.Users+kv.Key(key), value))
}

func (s *listStore) Read(ctx context.Context, names []string) ([]reqlist.Record, error) {
	keys := make([]kv.Key, len(names))
	for i, name := range names {
		keys[i] = kv.Users + kv.Key(name)
	}
	if len(keys) > 1 {
		if s.noRoom = s.call.awaitFetch(ctx); s.noRoom != nil {
			return nil, s.noRoom
		}
		defer s.call.fetches.Release(1)
	}
	stored, err := s.call.master.GetMany(ctx, keys)
	if err != nil {
		return nil, err
	}
	records := make([]reqlist.Record, len(stored))
	for i, r := range stored {
		if s.noRoom = s.call.room.takeText(r.Value); s.noRoom == nil {
			s.noRoom = s.call.room.take(encoding.EncodedLen(len(r.Value))) // in the translog
		}
		if s.noRoom != nil {
			return nil, s.noRoom
		}
		records[i] = reqlist.Record{Value: r.Value, Version: uint64(r.Version)}
	}
	return records, nil
}

// awaitFetch takes a turn to read many keys. How much room their values need is known
// only once they are in memory, so it is the turns that bound them until then.
func (s *server) awaitFetch(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, fetchWait)
	defer cancel()
	if s.fetches.Acquire(ctx, 1) != nil {
		return errFetches
	}
	return nil
}

func (s *listStore) Commit(ctx context.Context, reads []reqlist.Read, writes []reqlist.Write) error {
	if len(writes) > 0 { // which may all come from a translog
		if s.denied = s.call.mayWrite(); s.denied != nil {
			return s.denied
		}
	}
	var txn kv.Txn
	for _, r := range reads {
		txn.Checks = append(txn.Checks, kv.IfVersion(kv.Users+kv.Key(r.Key), kv.Stamp(r.Version)))
	}
	for _, w := range writes {
		txn.Updates = append(txn.Updates, kv.Update{Key: kv.Users + kv.Key(w.Key), Value: w.Value})
	}
	_, err := s.call.master.Commit(ctx, txn)
	if _, conflict := errors.AsType[*kv.Conflict](err); conflict {
		return reqlist.ErrConflict
	}
	return worded(err)
}

// worded returns an error whose text is the [reason] for err, if there is one.
func worded(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(reason(err))
}
