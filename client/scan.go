package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"iter"

	"github.com/tandemkv/tandem/kvmessage"
)

// The first page has few keys, for the scan that is soon left. Later pages grow
// to the most that a server sends.
const (
	firstPage = 256
	maxPage   = 10_000
)

// Range is the keys from From up to, and not including, To, in byte order. An
// empty bound is none, so the zero Range is the whole store.
type Range struct{ From, To string }

// Prefix returns the range of the keys that begin with prefix.
func Prefix(prefix string) Range {
	q := kvmessage.Prefix([]byte(prefix))
	return Range{From: prefix, To: string(q.To)}
}

func (r Range) query() kvmessage.Query {
	return kvmessage.Query{From: []byte(r.From), To: []byte(r.To)}
}

// ScanOption varies a scan.
type ScanOption func(*scanSettings)

type scanSettings struct{ reverse, keysOnly bool }

// Reverse has a scan go from the last key of its range to the first.
func Reverse() ScanOption { return func(s *scanSettings) { s.reverse = true } }

// KeysOnly has a scan leave out the values.
func KeysOnly() ScanOption { return func(s *scanSettings) { s.keysOnly = true } }

// Scan yields the records of a range in byte order, each key once. An error is
// the last thing that it yields. It holds one page of about a mebibyte at a
// time, and the client's timeout bounds each page.
//
// It sees every write that was acknowledged before the loop began. It is not a
// snapshot: it may see any part of the writes and transactions that come later.
func (c *KVClient) Scan(ctx context.Context, keys Range, options ...ScanOption) iter.Seq2[Record, error] {
	var s scanSettings
	for _, apply := range options {
		apply(&s)
	}
	return c.scan(ctx, keys, s, firstPage)
}

func (c *KVClient) scan(ctx context.Context, keys Range, s scanSettings, limit int) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		q := keys.query()
		q.Reverse, q.KeysOnly, q.Limit = s.reverse, s.keysOnly, limit
		for {
			page, err := c.call(ctx, read, queryRequest(kvmessage.ScanReq, q))
			if err != nil {
				yield(Record{}, err)
				return
			}
			for _, e := range page.Entries {
				if !yield(recordOf(e), nil) {
					return
				}
			}
			if len(page.Key) == 0 {
				return
			}
			rest := q.After(page.Key)
			if bytes.Equal(rest.From, q.From) && bytes.Equal(rest.To, q.To) {
				yield(Record{}, failed(errors.New("the server sent the same page twice")))
				return
			}
			q = rest
			q.Limit = min(4*q.Limit, maxPage)
		}
	}
}

// First returns the record with the least key of a range, or [ErrNotFound].
func (c *KVClient) First(ctx context.Context, keys Range) (Record, error) {
	return head(c.scan(ctx, keys, scanSettings{}, 1))
}

// Last returns the record with the greatest key of a range, or [ErrNotFound].
func (c *KVClient) Last(ctx context.Context, keys Range) (Record, error) {
	return head(c.scan(ctx, keys, scanSettings{reverse: true}, 1))
}

func head(records iter.Seq2[Record, error]) (Record, error) {
	for record, err := range records {
		return record, err
	}
	return Record{}, &failure{kind: ErrNotFound, text: "there are no keys"}
}

// Count returns how many keys a range has. It sees what a scan would, and takes
// time in proportion to the answer.
func (c *KVClient) Count(ctx context.Context, keys Range) (int64, error) {
	count, err := ask[kvmessage.Count](ctx, c, read, queryRequest(kvmessage.CountReq, keys.query()))
	return count.Keys, err
}

func queryRequest(t kvmessage.Type, q kvmessage.Query) *kvmessage.KVMessage {
	body, _ := json.Marshal(q) // bytes, booleans and a number cannot fail
	return &kvmessage.KVMessage{Type: t, Body: string(body)}
}
