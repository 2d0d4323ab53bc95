package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master"
)

func newRecoverCommand() *cobra.Command {
	var (
		config   = master.DefaultConfig()
		lost     []kvmessage.SlaveID
		log      logOptions
		security securityOptions
	)
	cmd := &cobra.Command{
		Use:   "recover --dir DIR",
		Short: "Rebuild a lost master directory from the slaves",
		Long: `Rebuild a master's directory from the slaves, and exit. Stop every master first,
and leave the slaves running: they register here as they would with a master.

It waits until every slave in the ring has answered, or has been named with
--lost. It changes nothing on the slaves.`,
		Example: `  tandem recover --dir /var/lib/tandem/master
  tandem recover --dir ./master --registration :9090 --secure ./secure --lost 42,77`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			config.Log = log.logger(cmd.ErrOrStderr(), "")
			stop, err := security.load(config.Log)
			if err != nil {
				return err
			}
			defer stop()
			config.Secure, config.Insecure = security.credentials, security.insecure
			found, err := master.Recover(cmd.Context(), config, lost)
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "Recovered the ring of epoch %d, with %d slaves. Start a master on %s.\n", found.Epoch, found.Slaves, config.Dir)
			}
			return err
		}),
	}
	own := newFlagSet()
	own.StringVar(&config.Dir, "dir", "", "the master's `directory`, created if missing (required)")
	own.StringVar(&config.Registration, "registration", config.Registration, "the `address` at which the slaves look for a master")
	own.Var(slaveIDs{&lost}, "lost", "the slaves that are gone for good")
	addFlags(cmd, own, security.flags(), log.flags())
	cobra.CheckErr(cmd.MarkFlagRequired("dir"))
	return cmd
}
