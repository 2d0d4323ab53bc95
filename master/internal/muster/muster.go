// Package muster finds a cluster's latest ring by asking its slaves, when no master has it.
//
// A ring is the latest once all of its members have answered and none has a later one: no
// ring is acted on before some member of the one before has it on disk.
package muster

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/peer"
)

const (
	askEvery = 100 * time.Millisecond

	// leastWait lets every running slave register. Those that were all evicted while they
	// were down agree on an old ring, and know nothing of the others.
	leastWait = 2 * time.Second

	maxAddrs = 10_000
)

// Config describes a muster.
type Config struct {
	Lost []kvmessage.SlaveID // not to be waited for, nor believed
	Host host.Host
	Log  zerolog.Logger
}

// Result is the latest ring, and the highest term that a slave has seen.
type Result struct {
	Ring *ring.Ring
	Term uint64
}

// Muster is safe for concurrent use.
type Muster struct {
	cfg Config

	mu      sync.Mutex
	addrs   map[string]bool
	answers map[string]answer // by directory
}

// answer is what a slave that has been in a cluster knows.
type answer struct {
	link.Identity
	ring *ring.Ring
}

// New returns a muster that knows of no slave yet.
func New(cfg Config) *Muster {
	return &Muster{cfg: cfg, addrs: map[string]bool{}, answers: map[string]answer{}}
}

// Add notes an address at which there may be a slave.
func (m *Muster) Add(addr string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.addrs) < maxAddrs {
		m.addrs[addr] = true
	}
}

// Run asks until the ring is certain.
func (m *Muster) Run(ctx context.Context) (Result, error) {
	clock, reported := m.cfg.Host.Clock, ""
	for began := clock.Now(); ; {
		found, waiting, err := judge(m.askAll(ctx), m.cfg.Lost)
		if err != nil {
			return found, err
		}
		if found.Ring != nil {
			for _, member := range found.Ring.Members {
				m.Add(member.Addr)
			}
		}
		if clock.Now().Sub(began) >= leastWait {
			if waiting == "" {
				return found, nil
			}
			if waiting != reported {
				reported = waiting
				m.cfg.Log.Warn().Msg(waiting)
			}
		}
		if !host.Sleep(ctx, clock, askEvery, nil) {
			return found, fmt.Errorf("nothing was recovered: %s", cmp.Or(waiting, "stopped too soon"))
		}
	}
}

func (m *Muster) askAll(ctx context.Context) []answer {
	var asking sync.WaitGroup
	m.mu.Lock()
	for addr := range m.addrs {
		asking.Go(func() { m.ask(ctx, addr) })
	}
	m.mu.Unlock()
	asking.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Collect(maps.Values(m.answers))
}

// ask notes a slave's answer. One that gives none is asked again.
func (m *Muster) ask(ctx context.Context, addr string) {
	session, err := peer.Dial(ctx, m.cfg.Host, addr)
	if err != nil {
		return
	}
	defer session.Close()
	if stored, err := session.Recall(ctx); err == nil && stored != nil {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.answers[session.Identity.Directory] = answer{session.Identity, stored}
	}
}

// judge returns the latest ring among the answers, and why it is not yet certain, if it is not.
func judge(answers []answer, lost []kvmessage.SlaveID) (found Result, waiting string, _ error) {
	answers = slices.DeleteFunc(answers, func(a answer) bool { return slices.Contains(lost, *a.ID) })
	if len(answers) == 0 {
		return found, "no slave that has data has registered", nil
	}
	latest := slices.MaxFunc(answers, func(a, b answer) int {
		return cmp.Or(cmp.Compare(a.ring.Epoch, b.ring.Epoch), cmp.Compare(a.Term.Number, b.Term.Number))
	})
	found.Ring = latest.ring
	for _, a := range answers {
		// A master on an old copy may have given a high term to a slave with an old ring.
		switch found.Term = max(found.Term, a.Term.Number); {
		case a.Format != link.Format:
			return found, "", fmt.Errorf("slave %s speaks format %d, and this program %d: upgrade the older", a.ID, a.Format, link.Format)
		case a.Linked:
			waiting = "a slave still has a master: stop every master first"
		case a.ring.Cluster != latest.ring.Cluster:
			return found, "", fmt.Errorf("slaves %s and %s belong to different clusters: stop those of the other", a.ID, latest.ID)
		}
	}
	var missing []string
	for _, member := range latest.ring.Members {
		id := kvmessage.SlaveID(member.ID)
		if !slices.Contains(lost, id) && !slices.ContainsFunc(answers, func(a answer) bool { return a.Directory == member.Directory }) {
			missing = append(missing, id.String())
		}
	}
	if waiting == "" && len(missing) > 0 {
		waiting = "these slaves have not answered with their data: " + strings.Join(missing, ",") + "; start them, or name them with --lost"
	}
	return found, waiting, nil
}
