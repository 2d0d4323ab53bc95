package redisdoor

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/resp"
)

const (
	defaultCount = 10
	maxPattern   = 1 << 10

	generationBytes = 8 << 20
	cursorOverhead  = 64

	// maxCursor suits the clients that read a cursor into a floating-point number.
	maxCursor = 1<<53 - 1
)

var (
	errPattern  = fmt.Errorf("a pattern may have at most %d bytes", maxPattern)
	errSlowKeys = fmt.Errorf("visiting the keys takes more than %v: use SCAN", maxSilence)
	errManyKeys = fmt.Errorf("the keys that match take more than %d MiB: use SCAN", kv.MaxOperationBytes>>20)
)

// cursors has the key behind each recent cursor, since no number could hold a key. Cursors are
// random, so that one from another master is unknown. The zero value is ready.
type cursors struct {
	mu         sync.Mutex
	young, old map[uint64]kv.Key
	bytes      int // of young
}

func (cs *cursors) issue(after kv.Key) uint64 {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.young == nil || cs.bytes >= generationBytes {
		cs.young, cs.old, cs.bytes = map[uint64]kv.Key{}, cs.young, 0
	}
	for {
		if cursor := 1 + rand.Uint64N(maxCursor); cs.young[cursor] == "" && cs.old[cursor] == "" {
			cs.young[cursor], cs.bytes = after, cs.bytes+len(after)+cursorOverhead
			return cursor
		}
	}
}

func (cs *cursors) find(cursor uint64) (after kv.Key, known bool) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if after, known = cs.young[cursor]; !known {
		after, known = cs.old[cursor]
	}
	return after, known
}

func (c *conn) scan(args [][]byte) error {
	cursor, err := strconv.ParseUint(string(args[1]), 10, 64)
	if err != nil {
		return redisError("ERR invalid cursor")
	}
	pattern, count, wanted := glob("*"), int64(defaultCount), true
	for options := args[2:]; len(options) > 0; options = options[2:] {
		switch {
		case len(options) < 2:
			return errSyntax
		case is(options[0], "match"):
			pattern = glob(options[1])
		case is(options[0], "type"):
			wanted = is(options[1], "string")
		case is(options[0], "count"):
			var ok bool
			if count, ok = resp.ParseInt(options[1]); !ok {
				return errInteger
			} else if count < 1 {
				return errSyntax
			}
		default:
			return errSyntax
		}
	}
	after, known := c.cursors.find(cursor)
	if cursor != 0 && !known {
		return redisError("ERR invalid cursor: it is too old, or from another master; scan again from 0")
	}
	var found []string
	var next kv.Key
	if wanted {
		if found, next, err = c.page(pattern, after, int(min(count, kv.MaxPageKeys))); err != nil {
			return err
		} else if !c.wire.fits(listSize(found)) {
			return errHeld
		}
	}
	if cursor = 0; next != "" {
		cursor = c.cursors.issue(next)
	}
	c.w.Array(2)
	c.w.String(strconv.FormatUint(cursor, 10))
	c.list(found)
	return nil
}

// page returns the matches among the next count keys that have the pattern's prefix, and the
// key to go on after, if any.
func (c *conn) page(pattern glob, after kv.Key, count int) (found []string, next kv.Key, err error) {
	if len(pattern) > maxPattern {
		return nil, "", errPattern
	}
	q := kvmessage.Prefix([]byte(pattern.prefix()))
	if after != "" {
		q = q.After([]byte(after.Name()))
	}
	q.KeysOnly, q.Limit = true, count
	var page kv.Page
	err = c.ask(func(ctx context.Context, m *door.Master) (err error) {
		page, err = m.Scan(ctx, q)
		return err
	})
	for _, w := range page.Records {
		if pattern.matches(w.Key.Name()) {
			found = append(found, w.Key.Name())
		}
	}
	return found, page.Next, err
}

func (c *conn) keys(args [][]byte) error {
	c.flush() // earlier replies are not to wait for this one
	var all []string
	for after, size := kv.Key(""), 0; ; {
		found, next, err := c.page(glob(args[1]), after, kv.MaxPageKeys)
		switch size += listSize(found); {
		case err != nil && c.stall.silence() >= maxSilence:
			return errSlowKeys
		case err != nil:
			return err
		case size > kv.MaxOperationBytes:
			return errManyKeys
		case !c.wire.fits(size):
			return errHeld
		}
		if all, after = append(all, found...), next; after == "" {
			c.list(all)
			return nil
		}
	}
}

func listSize(names []string) (size int) {
	for _, name := range names {
		size += len(name)
	}
	return size
}

func (c *conn) list(names []string) {
	c.w.Array(len(names))
	for _, name := range names {
		c.w.String(name)
	}
}

// dbsize visits every key, and so keeps the store's longer deadline. A read may be sent twice.
func (c *conn) dbsize([][]byte) error {
	c.flush() // earlier replies are not to wait for this one
	return c.ask(func(_ context.Context, m *door.Master) error {
		total, err := m.Count(c.ctx, kvmessage.Query{})
		if err == nil {
			c.w.Int(total)
		}
		return err
	})
}
