// Command kvclient reads, writes and administers a Tandem cluster.
package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/buildinfo"
)

const defaultAddr = "127.0.0.1:8080"

func main() {
	a := &app{
		stdin:    os.Stdin,
		stdout:   os.Stdout,
		stderr:   os.Stderr,
		terminal: terminals{stdin: isTerminal(os.Stdin), stdout: isTerminal(os.Stdout), stderr: isTerminal(os.Stderr)},
	}
	os.Exit(a.execute(os.Args[1:]))
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// app is what all commands share: the standard streams and the global flags.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	terminal       terminals

	addr    string
	timeout time.Duration
	json    bool

	ca, tokenFile string
}

// terminals says which streams have a person at the other end.
type terminals struct{ stdin, stdout, stderr bool }

// execute runs a command line, and returns its exit status.
func (a *app) execute(args []string) int {
	root := a.rootCommand()
	root.SetArgs(shieldNumbers(root, args))
	cmd, err := root.ExecuteC()
	status := exitStatus(err)
	if err != nil {
		fmt.Fprintf(a.stderr, "kvclient: %s\n", strings.TrimRight(err.Error(), "\n"))
	}
	if status == exitUsage {
		fmt.Fprintf(a.stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
	}
	return status
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "kvclient",
		Short: "Read, write and administer a Tandem cluster",
		Long: `Read, write and administer a Tandem cluster.

Exit status:
  0  done
  1  no such key, a conflict, or replicas that differ
  2  wrong usage
  3  failed: nothing has changed
  4  outcome unknown: the write may have taken effect, or may yet;
     or an import or a restore has stopped part of the way`,
		Example: `  kvclient put greeting hello
  kvclient get greeting
  kvclient --addr db1:8080,db2:8080 status`,
		Version:       buildinfo.Version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetIn(a.stdin)
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)
	root.CompletionOptions.SetDefaultShellCompDirective(cobra.ShellCompDirectiveNoFileComp)

	flags := root.PersistentFlags()
	flags.StringVar(&a.addr, "addr", cmp.Or(os.Getenv("TANDEM_ADDR"), defaultAddr), "the servers to try, as `HOST:PORT,...`; also TANDEM_ADDR")
	flags.DurationVar(&a.timeout, "timeout", client.DefaultTimeout, "how long each request may take")
	flags.StringVar(&a.ca, "ca", os.Getenv("TANDEM_CA"), "speak TLS, and trust this `FILE`, the cluster's ca.pem; also TANDEM_CA")
	flags.StringVar(&a.tokenFile, "token-file", "", "a `FILE` that holds the token, in place of TANDEM_TOKEN")
	flags.BoolVar(&a.json, "json", false, "print results as JSON")

	addGroup(root, "Keys:", a.putCommand(), a.getCommand(), a.delCommand(), a.txnCommand(), a.watchCommand())
	addGroup(root, "Keys in order:", a.scanCommand(), a.firstCommand(), a.lastCommand(), a.countCommand())
	addGroup(root, "Data in and out:", a.importCommand(), a.exportCommand(), a.backupCommand(), a.restoreCommand())
	addGroup(root, "Topics:", a.topicCommands()...)
	addGroup(root, "Inspecting the cluster:", a.statusCommand(), a.slavesCommand(), a.locateCommand(), a.fingersCommand(), a.verifyCommand())
	addGroup(root, "Changing the cluster:", a.leaveCommand(), a.rebalanceCommand(), a.acceptLossCommand(), a.ignoreNextCommand())
	return root
}

func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}

// withClient calls use with a client. Only meanwhile is an interrupt caught, so
// that an interrupted write can still say how it ended.
func (a *app) withClient(use func(ctx context.Context, kv *client.KVClient) error) error {
	addrs := strings.Split(a.addr, ",")
	for i := range addrs {
		addrs[i] = strings.TrimSpace(addrs[i])
	}
	options, err := a.clientOptions()
	if err != nil {
		return err
	}
	kv, err := client.New(addrs, options...)
	if err != nil {
		return err
	}
	defer kv.Close()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	return failure(use(ctx, kv))
}
