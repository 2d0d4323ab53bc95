package slave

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
	"github.com/tandemkv/tandem/slave/internal/store"
)

const (
	replyBytes = 1 << 20 // a reply with more keys and values takes no further entry
	doubtWait  = 100 * time.Millisecond
)

func again(why string) kvmessage.KVMessage {
	return kvmessage.Failure(link.CodeAgain, kvmessage.UnknownErrorPrefix+why)
}

func ioError() kvmessage.KVMessage { return kvmessage.Failure(kvmessage.CodeFailed, kvmessage.IOError) }

// fetch answers the master's read. An absence is final, because the slave answers only
// for ranges that it holds in sync, from before the read until after it.
func (p *participant) fetch(req *kvmessage.KVMessage) kvmessage.KVMessage {
	reply := kvmessage.KVMessage{Type: kvmessage.Resp}
	size := 0
	for _, e := range req.Entries {
		if len(e.Key) == 0 {
			return kv.Failure(kv.ErrEmptyKey)
		}
		key := kv.Key(e.Key)
		under, why := p.mayServe(key, req.Mode)
		if why != "" {
			return again(why)
		}
		record, err := p.store.Get(key)
		switch {
		case errors.Is(p.check(err), store.ErrDamagedRecord):
			return kvmessage.KVMessage{Type: kvmessage.Resp, Code: link.CodeDamaged, Key: e.Key, Message: kvmessage.IOError}
		case err != nil:
			return ioError()
		case p.placed().ring.Epoch != under.Epoch:
			return again("the ring is changing")
		}
		reply.Entries = append(reply.Entries, link.Entry(kv.Write{Key: key, Record: record}))
		if size += len(key) + len(record.Value); size >= replyBytes {
			break
		}
	}
	return reply
}

// mayServe returns the ring under which key may be read, or why it may not. A doubt of
// the present term is no obstacle: the master knows its outcome, and has looked.
func (p *participant) mayServe(key kv.Key, mode kvmessage.Mode) (under *ring.Ring, whyNot string) {
	p.mu.Lock()
	at := p.placement
	holder, inDoubt := p.state.Holder(key)
	p.mu.Unlock()
	switch {
	case at.ring == nil || mode != link.ModeSalvage && !at.ring.RangeOf(ring.Hash(key)).InSync(at.id):
		return nil, "the slave does not hold this range in sync"
	case inDoubt && holder.Term() < at.term:
		return nil, "the key is in doubt until the master has recovered"
	}
	return at.ring, ""
}

// get answers a client with the slave's own copy. It gives a decision on the key a
// moment to arrive, since the master acknowledges a write before it sends that.
func (p *participant) get(ctx context.Context, clock host.Clock, name []byte, wait time.Duration) kvmessage.KVMessage {
	key := kv.UserKey(name)
	ctx, cancel := host.WithTimeout(ctx, clock, wait)
	defer cancel()
	p.awaitDecision(ctx, key)
	record, err := p.store.Get(key)
	switch {
	case p.check(err) != nil:
		return ioError()
	case !record.Exists():
		return kv.Failure(kv.ErrNotFound)
	}
	return kv.Found(name, record)
}

func (p *participant) awaitDecision(ctx context.Context, key kv.Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	first, held := p.state.Holder(key)
	for holder := first; held && holder == first && ctx.Err() == nil; holder, held = p.state.Holder(key) {
		decided := p.decided.Next()
		p.mu.Unlock()
		select {
		case <-decided:
		case <-ctx.Done():
		}
		p.mu.Lock()
	}
}

func (p *participant) usage() kvmessage.KVMessage {
	at := p.placed()
	totals, err := p.store.RecentTotals()
	if p.check(err) != nil {
		return ioError()
	}
	usage := link.Usage{Keys: totals.Keys, Used: totals.Bytes, Allocated: totals.File + p.dir.logSize(), InDoubt: len(p.inDoubt())}
	if at.swept {
		usage.Swept = at.ring.Epoch
	}
	return link.WithBody(kvmessage.Resp, usage)
}

func ignored(id uint64) string {
	return fmt.Sprintf("IgnoreNext Error: SlaveServer %d has ignored this 2PC request during the first phase", id)
}
