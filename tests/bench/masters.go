package main

import (
	"context"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

const takeovers = 5

// withMasters describes a cluster with default flags.
func withMasters(n int) harness.Config {
	return harness.Config{Masters: n, Slaves: harness.EvenlySpaced(3)}
}

// takeover measures the longest that any writer waits when the leader is killed.
func takeover(ctx context.Context, b *bench) error {
	b.heading("takeover: %s keys, %d writers; the leader of 3 masters is killed, and etcd's, %d times each", number(b.keys), failoverWriters, takeovers)
	data := newDataset(b.keys, b.valueSize)
	var ours, theirs []time.Duration
	for range takeovers {
		err := b.afresh(func(b *bench) error {
			o, err := b.takeoverOnTandem(ctx, data)
			ours = append(ours, o.longest)
			return err
		})
		if err == nil && b.etcd != "" {
			err = b.afresh(func(b *bench) error {
				o, err := b.failoverOnEtcd(ctx, data)
				theirs = append(theirs, o.longest)
				return err
			})
		}
		if err != nil {
			return err
		}
	}
	b.figure("Tandem: longest write pause", rounds(ours, seconds))
	if b.etcd != "" {
		b.figure("etcd: longest write pause", rounds(theirs, seconds))
		b.target("takeover's pause, over etcd's", ratio(median(ours).Seconds()/median(theirs).Seconds()), "at most 1x", median(ours) <= median(theirs))
	}
	return nil
}

func (b *bench) takeoverOnTandem(ctx context.Context, data *dataset) (outcome, error) {
	t, err := b.loadTandem(ctx, withMasters(3), data)
	if err != nil {
		return outcome{}, err
	}
	leader, err := t.Leader(ctx)
	if err != nil {
		return outcome{}, err
	}
	return b.killUnderLoad(ctx, leader.Process, data.puts(t.kv)), ctx.Err()
}

// standbys measures what two standbys cost. Idle masters still work, so each round has a new cluster.
func standbys(ctx context.Context, b *bench) error {
	b.heading("standbys: 3 masters against 1; %s", b.standardLoad())
	data := newDataset(b.keys, b.valueSize)
	kinds, masters := data.putsAndGets(), [2]int{1, 3}
	rates := make([][2][]float64, len(kinds))
	for side := range b.alternately {
		err := b.afresh(func(b *bench) error {
			t, err := b.loadTandem(ctx, withMasters(masters[side]), data)
			if err != nil {
				return err
			}
			for i, kind := range kinds {
				rate, err := b.round(ctx, kind.on(t.kv))
				if err != nil {
					return err
				}
				rates[i][side] = append(rates[i][side], rate)
			}
			return nil
		})
		if err != nil {
			return fmt.Errorf("with %d masters: %w", masters[side], err)
		}
	}
	for i, kind := range kinds {
		cost := 1 - b.sideBySide(kind.name, [2]string{"1 master", "3 masters"}, rates[i])
		b.target("cost of standbys, in "+kind.name, percent(cost), "under 10%", cost < 0.1)
	}
	return nil
}

// elections shows whether load alone deposes a leader.
func elections(ctx context.Context, b *bench) error {
	b.heading("elections: 3 masters, %s keys, %d callers that put and then get, for %s in all", number(b.keys), b.callers, b.soak)
	data := newDataset(b.keys, b.valueSize)
	t, err := b.loadTandem(ctx, withMasters(3), data)
	if err != nil {
		return err
	}
	before, err := t.admin.Status(ctx)
	if err != nil {
		return err
	}
	// Puts load the disk that Raft syncs to, and gets the processors.
	for _, phase := range data.putsAndGets() {
		l := startLoad(ctx, b.callers, phase.on(t.kv))
		b.figure(phase.name+"/s", number(l.rateDuring(func() { sleep(ctx, b.soak/2) })))
		b.noErrors("errors in "+phase.name, l.stop())
	}
	after, err := t.admin.Status(ctx)
	if err != nil {
		return err
	}
	b.target("new terms under full load", fmt.Sprint(after.Term-before.Term), "none", after.Term == before.Term)
	return nil
}
