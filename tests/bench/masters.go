package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

const takeovers = 5

// withMasters describes a cluster with default flags.
func withMasters(n int) harness.Config {
	return harness.Config{Masters: n, Slaves: harness.EvenlySpaced(3)}
}

// afresh runs one round in a sandbox of its own, so that nothing of it runs during the next.
func (b *bench) afresh(run func(*bench) error) (err error) {
	round := *b
	if round.sandbox, err = harness.NewSandbox(b.sandbox.Binaries, b.sandbox.Path("round")); err != nil {
		return err
	}
	if err := errors.Join(run(&round), round.sandbox.Close()); err != nil {
		return err
	}
	return os.RemoveAll(round.sandbox.Dir)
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

// standbys measures what two standbys cost. The rounds alternate, so that a machine
// whose speed drifts favours neither side.
func standbys(ctx context.Context, b *bench) error {
	b.heading("standbys: %s keys, %d callers; 3 masters against 1, rounds: %d of %s", number(b.keys), b.callers, b.rounds, b.duration)
	data := newDataset(b.keys, b.valueSize)
	puts, gets := map[int][]float64{}, map[int][]float64{} // by the number of masters
	for range b.rounds {
		for _, masters := range []int{1, 3} {
			err := b.afresh(func(b *bench) error {
				t, err := b.loadTandem(ctx, withMasters(masters), data)
				if err != nil {
					return err
				}
				b.rounds = 1
				put, putErr := b.throughput(ctx, data.puts(t.kv))
				get, getErr := b.throughput(ctx, data.gets(t.kv))
				puts[masters], gets[masters] = append(puts[masters], put...), append(gets[masters], get...)
				return cmp.Or(putErr, getErr)
			})
			if err != nil {
				return fmt.Errorf("with %d masters: %w", masters, err)
			}
		}
	}
	b.costOfStandbys("puts", puts[1], puts[3])
	b.costOfStandbys("gets", gets[1], gets[3])
	return nil
}

func (b *bench) costOfStandbys(kind string, one, three []float64) {
	b.figure("1 master: "+kind+"/s", rounds(one, number))
	b.figure("3 masters: "+kind+"/s", rounds(three, number))
	cost := 1 - median(three)/median(one)
	b.target("cost of standbys, in "+kind, percent(cost), "under 10%", cost < 0.1)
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
	for _, phase := range []struct {
		name string
		do   request
	}{{"puts", data.puts(t.kv)}, {"gets", data.gets(t.kv)}} {
		l := startLoad(ctx, b.callers, phase.do)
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
