package commit

import (
	"errors"
	"fmt"
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

// The reasons for which a whole range, or the whole ring, is out of use.
var (
	ErrRecovering = errors.New("the master has just started, and is waiting to hear from every slave")
	ErrNoSource   = errors.New("the key's range has lost its last copy, and is being rebuilt from what is left")
)

// TooFewSlaves returns the error of a ring that is too small to take writes.
func TooFewSlaves(have, need int) error {
	return fmt.Errorf("the ring has %d of the %d slaves that it needs: start more, or lower --min-slaves", have, need)
}

// Refusal returns the error of a write to keys that would be refused at once. It spares
// such a write the wait for its locks.
func (l *Ledger) Refusal(keys []kv.Key) error {
	if !l.refusing.Load() || len(keys) == 0 {
		return nil
	}
	hashes := make([]uint64, len(keys))
	for i, key := range keys {
		hashes[i] = ring.Hash(key)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if passing, err := l.obstacle(hashes); !passing {
		return err
	}
	return nil
}

// obstacle returns why a write cannot be sent now, and whether that is worth waiting out.
func (l *Ledger) obstacle(hashes []uint64) (passing bool, err error) {
	if len(l.ring.Members) < l.cfg.MinSlaves {
		return l.ring.Epoch == 0, TooFewSlaves(len(l.ring.Members), l.cfg.MinSlaves)
	}
	var down kv.Refusals
	hopeless := false
	for _, hash := range hashes {
		replicas := l.ring.RangeOf(hash).Replicas
		if !slices.ContainsFunc(replicas, func(r ring.Replica) bool { return r.InSync }) {
			return false, ErrNoSource
		}
		for _, replica := range replicas {
			switch a := l.accounts[replica.ID]; {
			case a.link == nil && !slices.ContainsFunc(down, func(r kv.Refusal) bool { return r.Slave == a.ID }):
				reason := "the slave is down"
				if a.refusal != "" {
					reason, hopeless = a.refusal, true
				}
				down = append(down, kv.Refusal{Slave: a.ID, Reason: kvmessage.NetworkErrorPrefix + reason})
			case a.backlog >= maxBacklog:
				err = fmt.Errorf("slave %d is overloaded: it is %d MiB of writes behind", a.ID, maxBacklog>>20)
			}
		}
	}
	switch {
	case down != nil:
		return !hopeless, down
	case !l.recovered.Load():
		return true, ErrRecovering
	}
	return true, err
}
