package master

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/council"
	"github.com/tandemkv/tandem/master/internal/muster"
)

// Recovered describes the directory that [Recover] has written.
type Recovered struct {
	Epoch, Term uint64
	Slaves      int // in the ring, those named lost included
}

// Recover rebuilds a lost master's directory from the slaves, which must be running while
// no master is. It listens at cfg.Registration, and returns once every member of the latest
// ring has answered or is among lost. It changes nothing on any slave.
func Recover(ctx context.Context, cfg Config, lost []kvmessage.SlaveID) (Recovered, error) {
	if err := cfg.complete(); err != nil {
		return Recovered{}, host.ConfigError{Err: err}
	}
	lock, err := host.Claim(cfg.Host.Disk, cfg.Dir)
	if err != nil {
		return Recovered{}, err
	}
	defer lock.Close()
	if council.Joined(cfg.Host.Disk, cfg.Dir) {
		return Recovered{}, fmt.Errorf("directory %s belongs to one of several masters: stop them all, and recover into an empty --dir", cfg.Dir)
	}
	old, err := cfg.load()
	if err != nil && !errors.Is(err, kv.ErrCorrupt) {
		return Recovered{}, err
	}

	found, err := cfg.muster(ctx, lost)
	if err != nil {
		return Recovered{}, err
	}
	if old.Ring != nil && old.Ring.Epoch > 0 && old.Ring.Cluster != found.Ring.Cluster {
		return Recovered{}, fmt.Errorf("directory %s belongs to another cluster than the slaves: choose an empty --dir", cfg.Dir)
	}
	// One term is left out: the lost master may have begun it, and greeted only a lost slave.
	s := state{Term: max(found.Term, old.Term) + 1, Ring: found.Ring}
	return Recovered{Epoch: s.Ring.Epoch, Term: s.Term, Slaves: len(s.Ring.Members)}, cfg.save(s)
}

func (c *Config) muster(ctx context.Context, lost []kvmessage.SlaveID) (muster.Result, error) {
	listener, err := host.Listen(c.Host.Net, c.Registration, "--registration")
	if err != nil {
		return muster.Result{}, err
	}
	c.Log.Info().Str("registration", listener.Addr().String()).Msg("waiting for the slaves")
	call := muster.New(muster.Config{Lost: lost, Host: c.Host, Log: c.Log})
	listening, stop := context.WithCancel(ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		kvserver.Serve(listening, listener, kvserver.Config{
			Gate: c.Secure.Gate(), MaxMessage: maxRegistration, Log: c.Log,
			Handle: func(_ context.Context, req *kvmessage.KVMessage, _ *kvserver.Room) kvmessage.KVMessage {
				if _, addr, ok := parseRegistration(req); ok {
					call.Add(addr)
				}
				return kvmessage.Failure(link.CodeAgain, kvmessage.UnknownErrorPrefix+"the master's directory is being recovered")
			},
		})
	}()
	found, err := call.Run(ctx)
	stop()
	<-stopped
	return found, cmp.Or(err, ctx.Err())
}
