package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

// tlsCost gives the standard load to a plain and a secured cluster in turn, so that a
// drift in the machine's speed falls on both.
func tlsCost(ctx context.Context, b *bench) (err error) {
	b.heading("tls: %s keys, %d-byte values, %d callers on %d connections, rounds: %d of %s",
		number(b.keys), b.valueSize, b.callers, b.connections, b.rounds, b.duration)
	data := newDataset(b.keys, b.valueSize)
	config := harness.Config{Slaves: harness.EvenlySpaced(3), MasterFlags: []string{"--fail-after", b.failAfter.String()}}
	plain, err := b.loadTandem(ctx, config, data)
	if err != nil {
		return err
	}
	second := *b // a sandbox holds one cluster
	if second.sandbox, err = harness.NewSandbox(b.sandbox.Binaries, b.sandbox.Path("secured")); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, second.sandbox.Close()) }()
	config.Secure = true
	secured, err := second.loadTandem(ctx, config, data)
	if err != nil {
		return err
	}
	if err := b.compareTLS(ctx, "puts", data.puts(plain.kv), data.puts(secured.kv)); err != nil {
		return err
	}
	return b.compareTLS(ctx, "gets", data.gets(plain.kv), data.gets(secured.kv))
}

func (b *bench) compareTLS(ctx context.Context, name string, plain, secured request) error {
	var rates [2][]float64
	for round := range b.rounds {
		for _, side := range []int{round % 2, 1 - round%2} {
			l := startLoad(ctx, b.callers, []request{plain, secured}[side])
			rates[side] = append(rates[side], l.rateDuring(func() { sleep(ctx, b.duration) }))
			if err := cmp.Or(l.stop().first, ctx.Err()); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	b.figure("plain: "+name+"/s", rounds(rates[0], number))
	b.figure("secured: "+name+"/s", rounds(rates[1], number))
	cost := 1 - median(rates[1])/median(rates[0])
	b.target("cost of TLS to "+name, percent(cost), "under 20%", cost < 0.2)
	return nil
}
