package main

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/tandemkv/tandem/client"
)

// wide gives the standard load to many slaves, and then spreads it over many connections.
func wide(ctx context.Context, b *bench) error {
	if err := b.afresh(func(b *bench) error { return b.widely(ctx, b.wideSlaves, oneClient) }); err != nil {
		return err
	}
	b.connections, b.callers = b.wideConnections, b.wideConnections
	return b.widely(ctx, 3, b.manyClients)
}

func oneClient(t *tandem) (store, error) { return t.kv, nil }

// manyClients gives each connection a client of its own. One client would gather its
// callers' requests on a few of them.
func (b *bench) manyClients(t *tandem) (_ store, err error) {
	c := &crowd{clients: make([]*client.KVClient, b.connections)}
	for i := range c.clients {
		if c.clients[i], err = t.NewClient(t.Master.Addr); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// crowd is a [store] whose clients take turns.
type crowd struct {
	clients []*client.KVClient
	turn    atomic.Uint64
}

func (c *crowd) next() *client.KVClient { return c.clients[c.turn.Add(1)%uint64(len(c.clients))] }

func (c *crowd) Put(ctx context.Context, key string, value []byte, options ...client.WriteOption) error {
	return c.next().Put(ctx, key, value, options...)
}

func (c *crowd) Get(ctx context.Context, key string) ([]byte, error) { return c.next().Get(ctx, key) }

func (b *bench) widely(ctx context.Context, slaves int, connect func(*tandem) (store, error)) error {
	b.heading("wide: %d slaves; %s", slaves, b.standardLoad())
	data := newDataset(b.keys, b.valueSize)
	t, err := b.loadTandem(ctx, b.cluster(slaves), data)
	if err != nil {
		return err
	}
	kv, err := connect(t)
	if err != nil {
		return err
	}
	changes, err := t.ringChanges(ctx, func() error {
		for _, kind := range data.putsAndGets() {
			rates, err := b.throughput(ctx, kind.on(kv))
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
