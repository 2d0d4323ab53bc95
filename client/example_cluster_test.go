package client_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master"
	"github.com/tandemkv/tandem/slave"
)

// startCluster runs a master and its slaves in this process, for the examples.
// It returns the master's address once the cluster is healthy.
func startCluster(slaves int) (addr string, stop func()) {
	dir := must(os.MkdirTemp("", "tandem-example-"))
	ctx, cancel := context.WithCancel(context.Background())
	servers, ctx := errgroup.WithContext(ctx)

	cfg := master.DefaultConfig()
	cfg.Dir, cfg.Listen, cfg.Registration = filepath.Join(dir, "master"), "127.0.0.1:0", "127.0.0.1:0"
	cfg.HTTP = "off"
	m := must(master.Open(cfg))
	servers.Go(func() error { return m.Run(ctx) })
	for i := range slaves {
		cfg := slave.DefaultConfig()
		cfg.Dir, cfg.Masters = filepath.Join(dir, fmt.Sprint("slave", i)), []string{m.RegistrationAddr()}
		s := must(slave.Open(cfg))
		servers.Go(func() error { return s.Run(ctx) })
	}

	awaitHealth(ctx, m.Addr(), slaves)
	return m.Addr(), func() {
		defer os.RemoveAll(dir) //nolint:errcheck // only a temporary directory
		cancel()
		if err := servers.Wait(); err != nil {
			log.Panic(err)
		}
	}
}

func awaitHealth(ctx context.Context, addr string, slaves int) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	kv := must(client.New([]string{addr}))
	defer kv.Close()
	for range time.Tick(10 * time.Millisecond) {
		if status := must(kv.Status(ctx)); status.Health == kvmessage.HealthOK && len(status.Slaves) == slaves {
			return
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return v
}
