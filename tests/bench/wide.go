package main

import (
	"context"
	"fmt"
)

// wide gives the standard load to many slaves, and then spreads it over many connections.
func wide(ctx context.Context, b *bench) error {
	if err := b.afresh(func(b *bench) error { return b.widely(ctx, b.wideSlaves) }); err != nil {
		return err
	}
	b.connections, b.callers = b.wideConnections, b.wideConnections
	return b.widely(ctx, 3)
}

func (b *bench) widely(ctx context.Context, slaves int) error {
	b.heading("wide: %d slaves; %s", slaves, b.standardLoad())
	data := newDataset(b.keys, b.valueSize)
	t, err := b.loadTandem(ctx, b.cluster(slaves), data)
	if err != nil {
		return err
	}
	changes, err := t.ringChanges(ctx, func() error {
		for _, kind := range data.putsAndGets() {
			rates, err := b.throughput(ctx, kind.on(t.kv))
			if err != nil {
				return fmt.Errorf("%s: %w", kind.name, err)
			}
			b.figure(kind.name+"/s", rounds(rates, number))
		}
		return nil
	})
	if err == nil {
		b.target(fmt.Sprintf("ring changes, %d slaves, %s connections", slaves, number(b.connections)), fmt.Sprint(changes), "none", changes == 0)
	}
	return err
}
