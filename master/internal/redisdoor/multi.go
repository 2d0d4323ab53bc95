package redisdoor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
)

// The bounds on what waits for EXEC.
const (
	maxQueued      = 100_000
	maxQueuedBytes = 2 * kv.MaxOperationBytes
)

var errQueueFull = fmt.Errorf("a transaction may have at most %d commands and %d MiB", maxQueued, maxQueuedBytes>>20)

// multi is the transaction that a client is putting together.
type multi struct {
	open    bool
	spoiled bool // a command was rejected
	queue   queue

	watched      map[kv.Key]kv.Stamp
	watchedBytes int
	unguarded    bool // a WATCH has failed, so nothing shows that its keys are unchanged
}

func (m *multi) bytes() int { return m.queue.bytes + m.watchedBytes }

// reject answers a command that can neither run nor be queued. cmd is nil if it is unknown.
func (c *conn) reject(cmd *command, err error) {
	switch {
	case cmd == nil:
	case cmd.name == "exec":
		c.multi = multi{}
		err = redisError("EXECABORT Transaction discarded because of: " + strings.TrimPrefix(describe(err), "ERR "))
	case cmd.name == "watch" && (errors.Is(err, kv.ErrEmptyKey) || errors.Is(err, kv.ErrKeyTooLarge)):
		c.multi.unguarded = true
	}
	if c.multi.open {
		c.multi.spoiled, c.multi.queue = true, queue{}
	}
	c.fail(err)
}

func (c *conn) enqueue(cmd *command, args [][]byte) {
	q := &c.multi.queue
	if !c.multi.spoiled {
		q.add(cmd, args)
	}
	if len(q.calls) > maxQueued || q.bytes > maxQueuedBytes {
		c.reject(cmd, errQueueFull)
	} else {
		c.w.Status("QUEUED")
	}
}

func (c *conn) begin([][]byte) error {
	if c.multi.open {
		return redisError("ERR MULTI calls can not be nested")
	}
	c.multi.open = true
	return c.ok()
}

func (c *conn) discard([][]byte) error {
	if !c.multi.open {
		return redisError("ERR DISCARD without MULTI")
	}
	c.multi = multi{}
	return c.ok()
}

// exec commits the commands on keys, and then runs the others, so that whoever hears a
// PUBLISH finds the writes.
func (c *conn) exec([][]byte) error {
	m := c.multi
	if !m.open {
		return redisError("ERR EXEC without MULTI")
	}
	switch c.multi = (multi{}); {
	case m.spoiled:
		return redisError("EXECABORT Transaction discarded because of previous errors.")
	case m.unguarded:
		return redisError("EXECABORT Transaction discarded because WATCH has failed.")
	}
	for _, call := range m.queue.calls { // the token's role may have changed since they were queued
		if err := c.authorize(call.command); err != nil {
			return err
		}
	}
	var unchanged []kv.Check
	for key, version := range m.watched {
		unchanged = append(unchanged, kv.IfVersion(key, version))
	}
	b, err := c.transact(m.queue.calls, unchanged)
	if _, changed := errors.AsType[*kv.Conflict](err); changed {
		c.w.NullArray()
		return nil
	} else if err != nil {
		return err
	}
	c.w.Array(len(b.calls))
	start := len(c.w.Bytes)
	for i, call := range b.calls {
		switch {
		case call.apply != nil:
			c.w.Bytes = append(c.w.Bytes, b.replyTo(i)...)
		case len(c.w.Bytes)-start > 2*b.room:
			c.fail(errors.New("not run, since the transaction's replies are too large"))
		default:
			c.run(call.command, call.args)
		}
	}
	return nil
}

func (c *conn) watch(args [][]byte) error {
	m := &c.multi
	if m.open {
		return redisError("ERR WATCH inside MULTI is not allowed")
	}
	if m.watched == nil {
		m.watched = map[kv.Key]kv.Stamp{}
	}
	var keys []kv.Key
	for _, name := range args[1:] {
		key := kv.UserKey(name)
		if _, already := m.watched[key]; !already {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	err := c.ask(func(ctx context.Context, master *door.Master) error {
		if len(m.watched)+len(keys) > kv.MaxOperationKeys {
			return kv.ErrOperationTooLarge
		}
		records, err := master.GetMany(ctx, keys)
		for i := 0; i < len(keys) && err == nil; i++ {
			m.watched[keys[i]], m.watchedBytes = records[i].Version, m.watchedBytes+len(keys[i])+argOverhead
		}
		return err
	})
	if err != nil {
		m.unguarded = true
		return err
	}
	return c.ok()
}

func (c *conn) forgetWatches([][]byte) error {
	c.multi = multi{} // none is open, or UNWATCH would have been queued
	return c.ok()
}
