package main

import (
	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/slave"
)

func newSlaveCommand() *cobra.Command {
	config := slave.DefaultConfig()
	var options serveOptions
	cmd := &cobra.Command{
		Use:   "slave --dir DIR",
		Short: "Run a slave",
		Long: `Run a slave, which stores a share of the keys. It registers by itself, keeps
trying while the master is away, and exits with status 0 after 'kvclient leave'.

With neither --id nor --name it uses the ID in its directory, or is given one
that evens out the ring. Without --master it is a bare participant, which plays
two-phase commit with whoever connects.`,
		Example: `  tandem slave --dir /var/lib/tandem/slave1 --master 127.0.0.1:9090
  tandem slave --dir ./banana --master 127.0.0.1:9090 --name Banana
  tandem slave --dir ./slave --master db1.example:9090 --listen :7000 --advertise db2.example --secure ./secure`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			return options.serve(cmd, func(log zerolog.Logger) (server, error) {
				config.Log, config.Secure, config.Insecure = log, options.security.credentials, options.security.insecure
				s, err := slave.Open(config)
				if err != nil {
					return server{}, err
				}
				return server{addr: s.Addr(), http: s.HTTPAddr(), run: s.Run}, nil
			})
		}),
	}
	own := newFlagSet()
	own.StringVar(&config.Dir, "dir", "", "the `directory` that holds the data, created if missing (required)")
	own.StringSliceVar(&config.Masters, "master", nil, "the master's registration `address`, or that of any slave in the ring; several, with commas, are tried in turn")
	own.Var(optionalID{&config.ID}, "id", "the slave's ID and first position on the ring, in decimal or 0x hex")
	own.StringVar(&config.Name, "name", "", "a `name`, whose hash becomes the ID")
	own.StringVar(&config.Listen, "listen", config.Listen, "the slave's `address`; with port 0, its previous port is tried first")
	own.StringVar(&config.Advertise, "advertise", config.Advertise, "the `host[:port]` at which the other servers reach it, if not --listen")
	own.StringVar(&config.HTTP, "http", config.HTTP, "the slave's `address` for metrics and health, or off")
	own.StringVar(&config.Routing, "routing", config.Routing, "how lookups among the slaves go: by `chord` fingers, or by the successor alone")
	own.Var(size[int]{&config.MaxKeySize}, "max-key-size", "the largest key, without --master")
	own.Var(size[int]{&config.MaxValueSize}, "max-value-size", "the largest value, without --master")
	addFlags(cmd, own, options.flags())
	cobra.CheckErr(cmd.MarkFlagRequired("dir"))
	cmd.MarkFlagsMutuallyExclusive("id", "name")
	return cmd
}
