package main

import (
	"context"
	"os"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tandemkv/tandem/internal/dev"
	"github.com/tandemkv/tandem/internal/host"
)

// server is an open master or slave.
type server struct {
	addr, registration, http, redis string
	run                             func(context.Context) error
}

// serveOptions is what the master and slave commands have in common.
type serveOptions struct {
	log      logOptions
	security securityOptions
	child    string // the server's name, if dev started it
}

func (o *serveOptions) flags() *pflag.FlagSet {
	flags := o.security.flags()
	flags.AddFlagSet(o.log.flags())
	flags.StringVar(&o.child, dev.ParentFlag, "", "")
	flags.Lookup(dev.ParentFlag).Hidden = true
	return flags
}

// serve opens a server, and runs it until it ends or is told to stop.
func (o *serveOptions) serve(cmd *cobra.Command, open func(zerolog.Logger) (server, error)) error {
	defer holdHeapFloor()()
	host.RelaxTimers()
	log := o.log.logger(cmd.ErrOrStderr(), o.child)
	stop, err := o.security.load(log)
	if err != nil {
		return err
	}
	defer stop()
	if o.security.credentials == nil {
		defer onSIGHUP(func() { log.Info().Msg("ignoring SIGHUP: without --secure there is nothing to reload") })()
	}
	if o.child != "" {
		return serveAsChild(cmd.Context(), log, open)
	}
	s, err := open(log)
	if err != nil {
		return err
	}
	return s.run(cmd.Context())
}

// serveAsChild leaves the printing of errors to dev. It succeeds only if the
// server ends by itself, which is how dev tells that a slave has left the ring
// from its being stopped by a signal.
func serveAsChild(ctx context.Context, log zerolog.Logger, open func(zerolog.Logger) (server, error)) error {
	parent := dev.Attach()
	s, err := open(log)
	if err == nil {
		log.Info().Int("pid", os.Getpid()).Msg("started")
		parent.Listening(s.addr, s.registration, s.http, s.redis)
		err = s.run(ctx)
	}
	if err != nil {
		parent.Failed(err)
	}
	if err != nil || ctx.Err() != nil {
		return errSilent
	}
	return nil
}
