package mover

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/journal"
	"github.com/tandemkv/tandem/master/internal/roster"
)

const (
	censusTimeout = 5 * time.Minute

	// Data moves only for a gain in the fullest slave's records over the mean. A rebalance
	// ends near 1, so an automatic one is never followed by another that undoes it.
	requestedGain = 0.02
	automaticGain = 0.12

	// An automatic rebalance needs a ring that has been still for calm. Its census takes
	// at most one part in censusRest of the time.
	calm       = 3 * time.Second
	censusRest = 100
)

// Rebalance moves the slaves' positions to even out their records. The data follows.
func (m *Mover) Rebalance(ctx context.Context) (kvmessage.Rebalancing, error) {
	return m.rebalance(ctx, requestedGain)
}

func (m *Mover) rebalance(ctx context.Context, gain float64) (kvmessage.Rebalancing, error) {
	at := m.Roster.Snapshot()
	census, err := takeCensus(ctx, at)
	if err != nil {
		return kvmessage.Rebalancing{}, fmt.Errorf("cannot rebalance: %w", err)
	}
	var result kvmessage.Rebalancing
	err = m.Roster.Move(ctx, func(current *ring.Ring, d *ring.Draft) bool {
		result = kvmessage.Rebalancing{Before: current.Imbalance(census), Moved: d.Balance(census)}
		if result.After = d.Finish().Imbalance(census); result.Before-result.After < gain {
			result.Moved, result.After = 0, result.Before
		}
		return result.Moved > 0
	})
	if err == nil && result.Moved > 0 {
		m.Log.Info().Int("moved", result.Moved).Float64("before", result.Before).Float64("after", result.After).Msg("rebalancing")
		m.Journal.Note(journal.Rebalance, fmt.Sprintf("rebalancing: the fullest slave goes from %.2f to %.2f times the mean", result.Before, result.After))
	}
	return result, err
}

// takeCensus counts each record once, at its first source.
func takeCensus(ctx context.Context, at *roster.Snapshot) (*ring.Census, error) {
	if len(at.Ring.Members) == 0 {
		return nil, roster.ErrNoRing
	}
	for _, member := range at.Ring.Members {
		if at.Sessions[member.ID] == nil {
			return nil, down(member.ID)
		}
	}
	counts := make([]*ring.Census, len(at.Ring.Members))
	var group errgroup.Group
	for i, member := range at.Ring.Members {
		group.Go(func() (err error) {
			arcs := at.Ring.Where(func(rg ring.Range) bool {
				source, ok := liveSource(at, rg)
				return ok && source == member.ID
			})
			counts[i], err = at.Sessions[member.ID].Census(ctx, censusTimeout, link.Query{Epoch: at.Ring.Epoch, Arcs: arcs})
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for _, count := range counts[1:] {
		counts[0].Add(count)
	}
	return counts[0], nil
}

func (m *Mover) keepBalanced(ctx context.Context) {
	var (
		seen, counted *ring.Ring
		due           time.Time
	)
	for host.Sleep(ctx, m.Clock, calm, nil) {
		current, began := m.Roster.Snapshot().Ring, m.Clock.Now()
		if current == seen && current.Settled() && (current != counted || began.After(due)) {
			if _, err := m.rebalance(ctx, automaticGain); err != nil {
				m.Log.Debug().Err(err).Msg("not rebalancing now")
			}
			counted, due = current, began.Add(censusRest*m.Clock.Now().Sub(began))
		}
		seen = current
	}
}
