package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

func (a *app) delCommand() *cobra.Command {
	var only conditions
	cmd := &cobra.Command{
		Use:   "del KEY",
		Short: "Delete a key",
		Long: `Delete KEY from all its replicas.
The exit status is 1 if there is no such key, or a condition does not hold.`,
		Example: `  kvclient del greeting
  kvclient del lock --if-value worker-7`,
		Args: operands(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			options, err := only.options(cmd)
			if err != nil {
				return err
			}
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				return kv.Del(ctx, args[0], options...)
			})
		},
	}
	only.declare(cmd)
	return cmd
}
