// Tandem runs the servers of a Tandem cluster, and looks into their files.
// docs/tandem.md is its manual.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/internal/buildinfo"
	"github.com/tandemkv/tandem/internal/dev"
	"github.com/tandemkv/tandem/internal/host"
)

const (
	exitFailure = 1
	exitUsage   = dev.ExitUsage
)

// failure marks an error that arose after the command line was accepted.
type failure struct{ error }

// errSilent is a failure that needs no line on standard error.
var errSilent = errors.New("already reported")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal has its default effect, for a user who will not wait.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (status int) {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	failed, ok := errors.AsType[failure](err)
	if !ok {
		// cobra spreads its suggestions over several lines.
		complaint := strings.Join(strings.Fields(err.Error()), " ")
		fmt.Fprintf(stderr, "tandem: %s (see '%s --help')\n", complaint, cmd.CommandPath())
		return exitUsage
	}
	if !errors.Is(failed.error, errSilent) {
		fmt.Fprintln(stderr, "tandem:", err)
	}
	if _, ok := errors.AsType[host.ConfigError](failed.error); ok {
		return exitUsage
	}
	return exitFailure
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "tandem",
		Short: "Run the servers of a Tandem cluster",
		Long: `Tandem is a replicated key-value store. A master spreads the keys over a ring of
slaves, and acknowledges a write once it is on the disks of all its replicas.

This program runs the servers. kvclient reads, writes and manages the ring.`,
		Example: `  tandem dev
  tandem master --dir /var/lib/tandem/master
  tandem slave --dir /var/lib/tandem/slave1 --master 127.0.0.1:9090`,
		Version:       buildinfo.Version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(newDevCommand(), newMasterCommand(), newSlaveCommand(), newRecoverCommand(), newInspectCommand(), newSecureInitCommand(), newCompactCommand())
	addConfiguration(root)
	return root
}

// action adapts the body of a command, whose errors are not the command line's.
func action(body func(cmd *cobra.Command, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if err := body(cmd, args); err != nil {
			return failure{err}
		}
		return nil
	}
}
