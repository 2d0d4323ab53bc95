package slave

import (
	"bytes"
	"strconv"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/slave/internal/store"
)

const (
	scanPage  = 8_192    // the records that one read transaction visits
	listBytes = 32 << 20 // the values that one reply may take to check
)

// query answers a request about many keys. The master has chosen the arcs under a ring,
// so the answer stands only if the slave has that ring from before it until after it.
func (p *participant) query(req *kvmessage.KVMessage, answer func(*link.Query) (kvmessage.KVMessage, error)) kvmessage.KVMessage {
	q, err := link.Body[link.Query](req)
	if err != nil {
		return kv.Failure(err)
	}
	current := func() bool { at := p.placed(); return at.ring != nil && at.ring.Epoch == q.Epoch }
	if !current() {
		return again("the ring is changing")
	}
	reply, err := answer(&q)
	switch {
	case err != nil:
		return ioError()
	case !current():
		return again("the ring is changing")
	}
	return reply
}

// page visits the next records of a span, until visit returns false or scanPage have been.
// It returns the last key, or an empty one if the span has ended.
func (p *participant) page(span kv.Span, visit func(store.Item) bool) (next kv.Key, err error) {
	left := scanPage
	err = p.store.Scan(span, func(item store.Item) bool {
		if left--; !visit(item) || left == 0 {
			next = item.Key
		}
		return next == ""
	})
	return next, p.check(err)
}

// entries answers with a page of a query's records, each as entry makes it.
func (p *participant) entries(q *link.Query, entry func(store.Item, kv.Record, error) kvmessage.Entry) (kvmessage.KVMessage, error) {
	reply := kvmessage.KVMessage{Type: kvmessage.Resp, Entries: make([]kvmessage.Entry, 0, min(max(q.Limit, 0), scanPage/4))}
	var sent, checked int
	next, err := p.page(q.Span(), func(item store.Item) bool {
		if !q.Arcs.Contains(ring.Hash(item.Key)) {
			return true
		}
		record, err := item.Record()
		e := entry(item, record, err)
		e.Key, e.Version = []byte(item.Key), uint64(record.Version)
		reply.Entries, sent, checked = append(reply.Entries, e), sent+len(e.Key)+len(e.Value), checked+len(record.Value)
		return len(reply.Entries) < q.Limit && sent < q.Bytes && checked < listBytes
	})
	if next != "" {
		reply.Key = []byte(next)
	}
	return reply, err
}

func (p *participant) list(q *link.Query) (kvmessage.KVMessage, error) {
	return p.entries(q, func(item store.Item, _ kv.Record, damage error) kvmessage.Entry {
		if damage != nil {
			return kvmessage.Entry{}
		}
		return kvmessage.Entry{Value: strconv.AppendUint(nil, uint64(item.Checksum()), 16)}
	})
}

func (p *participant) scan(q *link.Query) (kvmessage.KVMessage, error) {
	return p.entries(q, func(_ store.Item, record kv.Record, _ error) kvmessage.Entry {
		if q.KeysOnly {
			record.Value = nil
		}
		return kvmessage.Entry{Expires: record.Expires, Value: bytes.Clone(record.Value)}
	})
}

// census counts all of a query's records by their hashes.
func (p *participant) census(q *link.Query) (kvmessage.KVMessage, error) {
	var census ring.Census
	count := func(item store.Item) bool {
		if hash := ring.Hash(item.Key); q.Arcs.Contains(hash) {
			census.Count(hash)
		}
		return true
	}
	for span := q.Span(); ; {
		next, err := p.page(span, count)
		if next == "" || err != nil {
			return link.WithBody(kvmessage.Resp, &census), err
		}
		span = span.After(next)
	}
}

// expiring lists keys for the master to expire. The slave itself never judges the time.
func (p *participant) expiring(q *link.Query) (kvmessage.KVMessage, error) {
	reply := kvmessage.KVMessage{Type: kvmessage.Resp}
	span, size := q.Span(), 0
	err := p.store.Expiring(q.ExpiredBy, func(key kv.Key) bool {
		if span.Contains(key) && q.Arcs.Contains(ring.Hash(key)) {
			reply.Entries, size = append(reply.Entries, kvmessage.Entry{Key: []byte(key)}), size+len(key)
		}
		return len(reply.Entries) < q.Limit && size < q.Bytes
	})
	return reply, p.check(err)
}
