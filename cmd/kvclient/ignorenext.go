package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

func (a *app) ignoreNextCommand() *cobra.Command {
	var slave string
	cmd := &cobra.Command{
		Use:   "ignore-next",
		Short: "Make a slave refuse its next write",
		Long: `Make a slave vote to abort the next put or del that it takes part in, once.
That write fails, and changes no replica.

Name the slave with --slave, or give its own address as --addr.`,
		Example: `  kvclient ignore-next --slave 42
  kvclient ignore-next --addr 127.0.0.1:7001`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("slave") {
				return a.withClient(func(ctx context.Context, kv *client.KVClient) error { return kv.IgnoreNext(ctx) })
			}
			id, err := kvmessage.ParseSlaveID(slave)
			if err != nil {
				return err
			}
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error { return kv.IgnoreNextAt(ctx, id) })
		},
	}
	cmd.Flags().StringVar(&slave, "slave", "", "reach the slave with this `ID` through the master")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("slave", a.completeSlave))
	return cmd
}
