package main

import (
	"errors"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/secure"
)

// securityOptions is --secure and --insecure.
type securityOptions struct {
	dir      string
	insecure bool

	credentials *secure.Credentials // set by load; nil without --secure
	reloaded    func()              // if set, follows each reload that succeeds
}

func (o *securityOptions) flags() *pflag.FlagSet {
	flags := newFlagSet()
	flags.StringVar(&o.dir, "secure", "", "take only TLS and tokens, with the `directory` that secure-init has made")
	flags.BoolVar(&o.insecure, "insecure", false, "allow addresses beyond loopback without --secure")
	return flags
}

// load reads the directory, and again at each SIGHUP until stop is called. outputs is what
// the command writes to besides its log.
func (o *securityOptions) load(log zerolog.Logger, outputs ...*os.File) (stop func(), err error) {
	switch {
	case o.dir == "":
		return func() {}, nil
	case o.insecure:
		return nil, host.ConfigError{Err: errors.New("--secure and --insecure contradict each other: give only one")}
	}
	if o.credentials, err = secure.Load(o.dir); err != nil {
		return nil, err
	}
	log.Info().Time("expires", o.credentials.Expires()).Msg("secured by TLS and tokens")
	return onSIGHUP(func() { o.reload(log) }, outputs...), nil
}

// onSIGHUP calls reload at each SIGHUP until stop is called, unless the process wrote to a
// terminal through its standard error or one of outputs, and that has closed.
func onSIGHUP(reload func(), outputs ...*os.File) (stop func()) {
	outputs = append(outputs, os.Stderr)
	onTerminal := func() bool {
		return slices.ContainsFunc(outputs, func(f *os.File) bool { return term.IsTerminal(int(f.Fd())) })
	}
	hangUps, hadTerminal := make(chan os.Signal, 1), onTerminal()
	signal.Notify(hangUps, syscall.SIGHUP)
	var reloader sync.WaitGroup
	reloader.Go(func() {
		for range hangUps {
			if hadTerminal && !onTerminal() { // a real hang-up, which must leave no server behind
				_ = syscall.Kill(os.Getpid(), syscall.SIGTERM) // a process may always signal itself
			} else {
				reload()
			}
		}
	})
	return func() {
		signal.Stop(hangUps)
		close(hangUps)
		reloader.Wait()
	}
}

func (o *securityOptions) reload(log zerolog.Logger) {
	if err := o.credentials.Reload(); err != nil {
		log.Error().Err(err).Msg("cannot reload: keeping the old certificates and tokens")
		return
	}
	log.Info().Time("expires", o.credentials.Expires()).Msg("reloaded the certificates and tokens")
	if o.reloaded != nil {
		o.reloaded()
	}
}
