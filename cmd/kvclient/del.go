package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

func (a *app) delCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "del KEY",
		Short:   "Delete a key",
		Long:    "Delete KEY from all its replicas. The exit status is 1 if there is no such key.",
		Example: "  kvclient del greeting",
		Args:    operands(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				return kv.Del(ctx, args[0])
			})
		},
	}
}
