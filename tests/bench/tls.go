package main

import (
	"context"
	"errors"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

// tlsCost gives the standard load to a plain and a secured cluster.
func tlsCost(ctx context.Context, b *bench) (err error) {
	b.heading("tls: %s", b.standardLoad())
	data := newDataset(b.keys, b.valueSize)
	config := b.cluster(3)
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
	for _, kind := range data.putsAndGets() {
		share, err := b.compare(ctx, kind.name, [2]string{"plain", "secured"}, [2]request{kind.on(plain.kv), kind.on(secured.kv)})
		if err != nil {
			return err
		}
		b.target("cost of TLS to "+kind.name, percent(1-share), "under 20%", 1-share < 0.2)
	}
	return nil
}
