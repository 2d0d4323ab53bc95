package peer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

var errSilent = errors.New("no answer in time")

// Refusal is a slave's answer that it has not done what it was asked.
type Refusal struct {
	Code   kvmessage.Code
	Reason string
}

func (r *Refusal) Error() string { return r.Reason }

// Refused reports whether err is a refusal with the given code.
func Refused(err error, code kvmessage.Code) bool {
	r, ok := errors.AsType[*Refusal](err)
	return ok && r.Code == code
}

// Reason words the error of a call as a client is to read it.
func Reason(err error) string {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r.Reason
	}
	return kvmessage.NetworkErrorPrefix + host.Cause(err).Error()
}

func (s *Session) call(ctx context.Context, timeout time.Duration, req *kvmessage.KVMessage) (kvmessage.KVMessage, error) {
	replies := s.calls.Replies()
	reply, err := s.calls.CallBy(ctx, time.Now().Add(timeout), req)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		// Pings watch only the link, so this is how a dead connection for reads is found.
		if err = errSilent; ctx.Err() == nil && s.calls.Replies() == replies {
			s.end(err)
		}
	case err == nil && reply.Code != "":
		err = &Refusal{Code: reply.Code, Reason: reply.Message}
	}
	return reply, err
}

func ask[T any](ctx context.Context, s *Session, timeout time.Duration, req kvmessage.KVMessage) (value T, err error) {
	reply, err := s.call(ctx, timeout, &req)
	if err != nil {
		return value, err
	}
	return link.Body[T](&reply)
}

// Fetch returns the records of the first keys: at least one, and all if they are small.
func (s *Session) Fetch(ctx context.Context, timeout time.Duration, mode kvmessage.Mode, keys ...kv.Key) ([]kv.Write, error) {
	req := kvmessage.KVMessage{Type: link.Fetch, Mode: mode, Entries: make([]kvmessage.Entry, len(keys))}
	for i, key := range keys {
		req.Entries[i].Key = []byte(key)
	}
	reply, err := s.call(ctx, timeout, &req)
	if err != nil {
		return nil, err
	}
	if len(reply.Entries) == 0 || len(reply.Entries) > len(keys) {
		return nil, fmt.Errorf("the slave returned %d records for %d keys", len(reply.Entries), len(keys))
	}
	return link.Writes(&reply)
}

// Digest stands for a record. It is zero for one that is absent.
type Digest struct {
	Version  kv.Stamp
	Checksum string
	Damaged  bool
}

// Scan returns a page of records. One that is damaged has no version.
func (s *Session) Scan(ctx context.Context, timeout time.Duration, q link.Query) (kv.Page, error) {
	return s.page(ctx, timeout, link.Walk, q)
}

// List is Scan for digests. It also returns how far they reach, as a page does.
func (s *Session) List(ctx context.Context, timeout time.Duration, q link.Query) (map[kv.Key]Digest, kv.Key, error) {
	page, err := s.page(ctx, timeout, link.List, q)
	digests := make(map[kv.Key]Digest, len(page.Records))
	for _, w := range page.Records {
		digests[w.Key] = Digest{Version: w.Version, Checksum: string(w.Value), Damaged: w.Version == 0}
	}
	return digests, page.Next, err
}

// Expiring returns some keys whose records may have expired by the query's time.
func (s *Session) Expiring(ctx context.Context, timeout time.Duration, q link.Query) ([]kv.Key, error) {
	page, err := s.page(ctx, timeout, link.ExpiringReq, q)
	keys := make([]kv.Key, len(page.Records))
	for i, w := range page.Records {
		keys[i] = w.Key
	}
	return keys, err
}

func (s *Session) page(ctx context.Context, timeout time.Duration, typ kvmessage.Type, q link.Query) (kv.Page, error) {
	reply, err := s.call(ctx, timeout, new(link.WithBody(typ, q)))
	if err != nil {
		return kv.Page{}, err
	}
	records, err := link.Writes(&reply)
	return kv.Page{Records: records, Next: kv.Key(reply.Key)}, err
}

// Usage asks how much the slave holds.
func (s *Session) Usage(ctx context.Context, timeout time.Duration) (link.Usage, error) {
	return ask[link.Usage](ctx, s, timeout, kvmessage.KVMessage{Type: link.UsageReq})
}

// Census counts the records that a query selects. It reads every key of the span.
func (s *Session) Census(ctx context.Context, timeout time.Duration, q link.Query) (*ring.Census, error) {
	return ask[*ring.Census](ctx, s, timeout, link.WithBody(link.CensusReq, q))
}

// IgnoreNext has the slave vote abort on its next write.
func (s *Session) IgnoreNext(ctx context.Context, timeout time.Duration) error {
	_, err := s.call(ctx, timeout, &kvmessage.KVMessage{Type: kvmessage.IgnoreNext})
	return err
}
