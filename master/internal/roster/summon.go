package roster

import (
	"sync"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/master/internal/peer"
)

const summonEvery = 100 * time.Millisecond

// summon tells the members that have no link where the leader is. After a takeover they
// may be waiting on a master that is paused, or may know of no other.
func (r *Roster) summon() {
	var calls sync.WaitGroup
	defer calls.Wait()
	pending := map[uint64]chan struct{}{}
	for ok := true; ok; ok = host.Sleep(r.life, r.cfg.Host.Clock, summonEvery, nil) {
		at := r.Snapshot()
		for id, done := range pending {
			select {
			case <-done:
				delete(pending, id)
			default:
			}
		}
		for _, m := range at.Ring.Members {
			if at.Sessions[m.ID] != nil || pending[m.ID] != nil {
				continue
			}
			done := make(chan struct{})
			pending[m.ID] = done
			calls.Go(func() {
				defer close(done)
				peer.Summon(r.life, r.cfg.Host, m.Addr, link.Summons{Cluster: at.Ring.Cluster, Term: r.cfg.Term, Master: r.cfg.Self})
			})
		}
	}
}
