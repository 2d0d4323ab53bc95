package httpdoor

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

const rfc3339Milli = "2006-01-02T15:04:05.000Z07:00"

func (c *call) key() kv.Key { return kv.Users + kv.Key(c.rest) }

// query returns the parameters. A stray one is refused: it is a slip, or the end of a key
// whose question mark was not escaped.
func (c *call) query(known ...string) (url.Values, error) {
	values, err := url.ParseQuery(c.request.URL.RawQuery)
	if err != nil {
		return nil, fault(http.StatusBadRequest, "cannot read the query: %v", err)
	}
	for name, given := range values {
		if !slices.Contains(known, name) || len(given) > 1 {
			return nil, fault(http.StatusBadRequest, "the parameter %.32q is unknown here, or repeated", name)
		}
	}
	return values, nil
}

// flag returns a parameter that is false unless it is given.
func flag(query url.Values, name string) (bool, error) {
	set, err := strconv.ParseBool(query.Get(name))
	if err != nil && query.Has(name) {
		return false, fault(http.StatusBadRequest, "%s must be true or false", name)
	}
	return set, nil
}

func (c *call) get(ctx context.Context) (reply, error) {
	if _, err := c.query(); err != nil {
		return reply{}, err
	}
	when, err := parseConditions(c.request.Header)
	if err != nil {
		return reply{}, err
	}
	record, err := c.master.Get(ctx, c.key())
	switch {
	case err != nil:
		return reply{}, err
	case !record.Exists():
		return reply{}, kv.ErrNotFound
	case !when.match(record):
		return reply{}, &kv.Conflict{Key: c.key(), Version: record.Version}
	}
	answer := reply{status: http.StatusNotModified}.with("ETag", etag(record.Version))
	if record.Expires != 0 {
		answer = answer.with("Tandem-Expires", time.UnixMilli(record.Expires).UTC().Format(rfc3339Milli))
	}
	if !when.noneMatch(record) {
		return answer, nil
	}
	answer.status, answer.body = http.StatusOK, record.Value
	return answer.with("Content-Type", "application/octet-stream"), c.room.take(len(record.Value))
}

func (c *call) put(ctx context.Context) (reply, error) {
	query, err := c.query("ttl", "keep_ttl")
	if err != nil {
		return reply{}, err
	}
	if header := c.request.Header; header.Get("Content-Range") != "" || header.Get("Content-Encoding") != "" {
		return reply{}, fault(http.StatusBadRequest, "a value must be whole and plain: Content-Range and Content-Encoding are not supported")
	}
	value := c.body
	if c.request.ContentLength < 0 {
		value = slices.Clone(value) // the cache would keep the buffer's spare half too
	}
	txn := kv.Put(c.key(), value)
	if txn.Updates[0].KeepExpiry, err = flag(query, "keep_ttl"); err != nil {
		return reply{}, err
	}
	if query.Has("ttl") {
		if txn.Updates[0].KeepExpiry {
			return reply{}, fault(http.StatusBadRequest, "ttl and keep_ttl both set the expiry: give only one")
		}
		if txn.Updates[0].TTL, err = time.ParseDuration(query.Get("ttl")); err != nil || txn.Updates[0].TTL <= 0 {
			return reply{}, fault(http.StatusBadRequest, "ttl must be a time above zero with its unit, such as 30s")
		}
	}
	version, err := c.commitIf(ctx, txn)
	return reply{status: http.StatusNoContent}.with("ETag", etag(version)), err
}

func (c *call) del(ctx context.Context) (reply, error) {
	_, err := c.query()
	if err == nil {
		_, err = c.commitIf(ctx, kv.Del(c.key()))
	}
	return reply{status: http.StatusNoContent}, err
}

// commitIf commits on the request's conditions, whose failure goes before any other.
func (c *call) commitIf(ctx context.Context, txn kv.Txn) (kv.Stamp, error) {
	when, err := parseConditions(c.request.Header)
	if err != nil {
		return 0, err
	}
	if when.given() {
		holds := kv.If(c.key(), func(r kv.Record) bool { return when.match(r) && when.noneMatch(r) })
		txn.Checks = slices.Insert(txn.Checks, 0, holds)
	}
	return c.master.Commit(ctx, txn)
}

// listing is a page of a scan. Of each pair of fields, the second is for bytes that are not UTF-8.
type listing struct {
	Items      []item  `json:"items"`
	Next       *string `json:"next,omitempty"`
	NextBase64 []byte  `json:"next_base64,omitempty"`
}

type item struct {
	Key         *string `json:"key,omitempty"`
	KeyBase64   []byte  `json:"key_base64,omitempty"`
	Value       *string `json:"value,omitempty"`
	ValueBase64 []byte  `json:"value_base64,omitempty"`
	Version     uint64  `json:"version,string"`
	Expires     int64   `json:"expires,omitempty"`
}

func textOrBytes(b []byte) (*string, []byte) {
	if utf8.Valid(b) {
		return new(string(b)), nil
	}
	return nil, b
}

func (c *call) list(ctx context.Context) (reply, error) {
	q, err := c.selection()
	if err != nil {
		return reply{}, err
	}
	page, err := c.master.Scan(ctx, q)
	if err != nil {
		return reply{}, err
	}
	out := listing{Items: make([]item, len(page.Records))}
	for i, w := range page.Records {
		it := item{Version: uint64(w.Version), Expires: w.Expires}
		if it.Key, it.KeyBase64 = textOrBytes([]byte(w.Key.Name())); !q.KeysOnly {
			it.Value, it.ValueBase64 = textOrBytes(w.Value)
		}
		out.Items[i] = it
	}
	if page.Next != "" {
		out.Next, out.NextBase64 = textOrBytes([]byte(page.Next.Name()))
	}
	body := encode(out)
	return jsonReply(http.StatusOK, body), c.room.take(len(body))
}

func (c *call) selection() (kvmessage.Query, error) {
	query, err := c.query("prefix", "after", "limit", "keys_only")
	if err != nil {
		return kvmessage.Query{}, err
	}
	prefix, after := query.Get("prefix"), query.Get("after")
	if max(len(prefix), len(after)) > c.Limits.Key {
		return kvmessage.Query{}, kv.ErrKeyTooLarge
	}
	q := kvmessage.Prefix([]byte(prefix))
	if after != "" {
		q = q.After([]byte(after))
	}
	if text := query.Get("limit"); text != "" {
		if q.Limit, err = strconv.Atoi(text); err != nil || q.Limit < 1 || q.Limit > kv.MaxPageKeys {
			return q, fault(http.StatusBadRequest, "limit must be a number from 1 to %d", kv.MaxPageKeys)
		}
	}
	q.KeysOnly, err = flag(query, "keys_only")
	return q, err
}
