package main

import (
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tandemkv/tandem/internal/dev"
	"github.com/tandemkv/tandem/internal/secure"
	"github.com/tandemkv/tandem/internal/wake"
	"github.com/tandemkv/tandem/master"
)

// devMasterFlags returns the master's flags with the defaults of dev, and the arguments
// that give a master those defaults.
func devMasterFlags() (*pflag.FlagSet, []string) {
	config := master.DefaultConfig()
	config.WebhookAllow = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	config.Redis = "127.0.0.1:6380" // beside a Redis, if there is one
	return masterFlags(&config), []string{"--redis=" + config.Redis, "--webhook-allow=" + networks{&config.WebhookAllow}.String()}
}

func newDevCommand() *cobra.Command {
	var (
		config              dev.Config
		log                 logOptions
		forMaster, defaults = devMasterFlags()
		logging             = log.flags()
		security            securityOptions
		securing            = security.flags()
	)
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a master and its slaves on this machine",
		Long: `Run a master and three slaves as child processes, until Ctrl-C. A server that
dies is restarted; a slave that leaves the ring is not. The next run on the same
--dir finds the same slaves and their data.

With --join, start only slaves, for a master that already runs on this machine.`,
		Example: `  tandem dev
  tandem dev --dir ./five --slaves 5 --replicas 3
  tandem dev --join 127.0.0.1:9090 --slaves 2`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		PreRunE: func(*cobra.Command, []string) error {
			if unused := given(typed(forMaster)); config.Join != "" && len(unused) > 0 {
				return fmt.Errorf("--join starts no master, so %s would have no effect", unused[0])
			}
			return nil
		},
		RunE: action(func(cmd *cobra.Command, _ []string) (err error) {
			if config.Program, err = os.Executable(); err != nil {
				return err
			}
			config.MasterFlags = slices.Concat(defaults, given(forMaster, securing, logging))
			config.SlaveFlags = given(securing, logging)
			config.ServerLog = cmd.ErrOrStderr()
			config.Log = log.logger(cmd.ErrOrStderr(), "dev")
			config.Reload = new(wake.All)
			security.reloaded = config.Reload.Call
			stop, err := security.load(config.Log, os.Stdout)
			if err != nil {
				return err
			}
			defer stop()
			config.Secure = security.credentials
			config.Ready = func(s dev.Summary) { printSummary(cmd.OutOrStdout(), s, kvclientCommand(s.Addr), security.dir) }
			return dev.Run(cmd.Context(), config)
		}),
	}
	own := newFlagSet()
	own.StringVar(&config.Dir, "dir", "./tandem-data", "the `directory` that holds every server's data")
	own.Var(count{&config.Slaves, maxSlaves}, "slaves", "how many slaves (default: those in --dir, or 3)")
	own.StringVar(&config.Join, "join", "", "start only slaves, for the master with this registration `address`")
	addFlags(cmd, own, forMaster, securing, logging)
	return cmd
}

// printSummary writes once, so that no server's log line lands in the middle.
func printSummary(w io.Writer, s dev.Summary, kvclient, secureDir string) {
	var text strings.Builder
	var tls, export string
	if secureDir != "" {
		tls, kvclient = "s", kvclient+" --ca "+filepath.Join(secureDir, secure.CAFile)
		export = "  " + exportToken(secureDir) + "\n"
	}
	fmt.Fprintf(&text, "\nTandem is ready, with its data in %s.\n\n", s.Dir)
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	if m := s.Master; m != nil {
		fmt.Fprintf(table, "  %s\t%s\tpid %d\tregistration %s\n", m.Name, m.Addr, m.PID, m.Registration)
	}
	for _, slave := range s.Slaves {
		fmt.Fprintf(table, "  %s\t%s\tpid %d\tID %s\n", slave.Name, slave.Addr, slave.PID, slave.ID)
	}
	_ = table.Flush() // a Builder cannot fail
	if m := s.Master; m != nil && m.HTTP != "" {
		fmt.Fprintf(&text, "\nThe console is at http%s://%s/ (REST, JSON-RPC and metrics too)\n", tls, m.HTTP)
	}
	if m := s.Master; m != nil && m.Redis != "" {
		fmt.Fprintf(&text, "\nRedis clients connect to redis%s://%s\n", tls, m.Redis)
	}
	fmt.Fprintf(&text, "\nTry, in another terminal:\n\n%[2]s  %[1]s put greeting hello\n  %[1]s get greeting\n  %[1]s status\n\n", kvclient, export)
	fmt.Fprint(w, text.String(), "Ctrl-C stops these servers.\n\n")
}

// kvclientCommand returns what to type to reach addr. After `make run`, kvclient
// is beside this program and not on the PATH.
func kvclientCommand(addr string) string {
	command := "kvclient"
	if dir, _ := filepath.Split(os.Args[0]); dir != "" {
		if _, err := exec.LookPath(dir + command); err == nil {
			command = dir + command
		}
	}
	if addr != master.DefaultConfig().Listen || os.Getenv("TANDEM_ADDR") != "" {
		command += " --addr " + addr
	}
	return command
}
