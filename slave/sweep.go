package slave

import (
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/slave/internal/store"
	"github.com/tandemkv/tandem/tpclog"
)

// place has the participant act on a ring and a term that are on disk.
func (p *participant) place(id *identity) {
	if id.Ring == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.placement
	p.placement = placement{id: uint64(*id.ID), term: id.Term.Number, ring: id.Ring}
	// Over a gap in the epochs, the slave may have been sent anything.
	p.placement.swept = old.swept && id.Ring.Epoch <= old.ring.Epoch+1 && slices.Equal(old.ring.Held(old.id), id.Ring.Held(old.id))
}

// sweep deletes the records of ranges that the slave no longer holds. It waits for a
// settled ring: until then a stale copy may be the best that is left.
func (p *participant) sweep() error {
	p.mu.Lock()
	at, doubts := p.placement, p.state.InDoubt()
	p.mu.Unlock()
	if at.swept || !at.ring.Settled() {
		return nil
	}
	held := at.ring.Held(at.id)
	foreign := func(key kv.Key) bool { return !held.Contains(ring.Hash(key)) }
	for _, op := range doubts {
		if slices.ContainsFunc(op.Writes, func(w kv.Write) bool { return foreign(w.Key) }) {
			return nil // it could commit behind the sweep; the next ping tries again
		}
	}

	for span, more := (kv.Span{}), true; more; {
		var deletes []kv.Write
		next, err := p.page(span, func(item store.Item) bool {
			if foreign(item.Key) {
				deletes = append(deletes, kv.Write{Key: item.Key})
			}
			return true
		})
		if span, more = span.After(next), next != ""; err != nil || !p.dropUnder(at.ring, deletes, !more) {
			return err
		}
		if _, err := p.sync(); err != nil {
			return err
		}
		if err := p.awaitRoom(p.life, noProgress); err != nil {
			return err
		}
	}
	return nil
}

// dropUnder deletes records, unless the ring has changed and may want them again.
func (p *participant) dropUnder(r *ring.Ring, deletes []kv.Write, last bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.placement.ring.Epoch != r.Epoch {
		return false
	}
	if len(deletes) > 0 {
		p.append(&tpclog.Record{Kind: tpclog.Install, Writes: deletes})
	}
	p.placement.swept = last
	return true
}
