package main

import (
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/master"
)

// maxSlaves is far beyond any cluster, and catches a slip of the finger.
const maxSlaves = 1000

func newMasterCommand() *cobra.Command {
	config := master.DefaultConfig()
	var options serveOptions
	cmd := &cobra.Command{
		Use:   "master --dir DIR",
		Short: "Run a master",
		Long: `Run the master, which keeps the ring, coordinates every write and caches reads.
It takes writes once --min-slaves slaves have registered.

--replicas and --placement are stored in the ring. Leaving them out at a restart
changes nothing; giving another value moves the data while clients keep working.

With --peer-name and --peers, several masters elect a leader. The others pass
requests on to it, and take over when it fails.`,
		Example: `  tandem master --dir /var/lib/tandem/master
  tandem master --dir ./master --replicas 3 --cache-size 1GiB
  tandem master --dir ./master --listen :8080 --registration :9090 --advertise db1.example --secure ./secure
  tandem master --dir ./m1 --peer-name m1 --peers m1=127.0.0.1:7071,m2=127.0.0.1:7072,m3=127.0.0.1:7073`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			return options.serve(cmd, func(log zerolog.Logger) (server, error) {
				config.Log, config.Secure, config.Insecure = log, options.security.credentials, options.security.insecure
				m, err := master.Open(config)
				if err != nil {
					return server{}, err
				}
				return server{addr: m.Addr(), registration: m.RegistrationAddr(), http: m.HTTPAddr(), redis: m.RedisAddr(), run: m.Run}, nil
			})
		}),
	}
	own := newFlagSet()
	own.StringVar(&config.Dir, "dir", "", "the `directory` that holds the ring, created if missing (required)")
	own.StringVar(&config.PeerName, "peer-name", "", "this master's `name` in --peers")
	own.Var(peers{&config.Peers}, "peers", "the Raft address of each of several masters, this one included")
	own.StringVar(&config.PeerListen, "peer-listen", "", "the `address` to listen on for the other masters, if not its own in --peers")
	addFlags(cmd, own, masterFlags(&config), options.flags())
	cobra.CheckErr(cmd.MarkFlagRequired("dir"))
	return cmd
}

// masterFlags returns the flags that dev accepts too.
func masterFlags(c *master.Config) *pflag.FlagSet {
	flags := newFlagSet()
	flags.StringVar(&c.Listen, "listen", c.Listen, "the master's `address` for clients")
	flags.StringVar(&c.Registration, "registration", c.Registration, "the master's `address` for slaves")
	flags.StringVar(&c.HTTP, "http", c.HTTP, "the master's `address` for the console, REST, JSON-RPC and metrics, or off")
	flags.StringVar(&c.Redis, "redis", c.Redis, "the master's `address` for Redis clients, or off")
	flags.StringVar(&c.Advertise, "advertise", c.Advertise, "the `host` at which others reach the master, if not that of --listen")
	flags.Var(count{&c.Replicas, ring.MaxReplicas}, "replicas", "copies of each key, 1 to 5 (default: as stored, or 2)")
	flags.Var(count{&c.MinSlaves, maxSlaves}, "min-slaves", "the fewest slaves that take writes (default 2, or 1 with --replicas 1)")
	flags.Var(choice{&c.Placement, []string{"successor", "symmetric"}}, "placement",
		"the `rule` that places replicas: successor or symmetric (default: as stored, or successor)")
	flags.BoolVar(&c.AutoRebalance, "auto-rebalance", c.AutoRebalance, "even out the slaves' records without being asked")
	flags.Var(size[int64]{&c.CacheSize}, "cache-size", "memory for cached values; 0 turns the cache off")
	flags.DurationVar(&c.FailAfter, "fail-after", c.FailAfter, "how long a slave may be silent before it is evicted")
	flags.DurationVar(&c.OpTimeout, "op-timeout", c.OpTimeout, "how long a request may take")
	flags.Var(size[int]{&c.MaxKeySize}, "max-key-size", "the largest key")
	flags.Var(size[int]{&c.MaxValueSize}, "max-value-size", "the largest value")
	flags.Var(networks{&c.WebhookAllow}, "webhook-allow", "the loopback, private and link-local networks that webhooks may reach")
	return flags
}
