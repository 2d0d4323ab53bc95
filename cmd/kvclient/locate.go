package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

func (a *app) locateCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "locate KEY",
		Short: "Show which slaves hold a key",
		Long:  "Show KEY's hash and its replicas, the primary first. The key need not exist.",
		Example: `  kvclient locate greeting
  kvclient locate greeting --json | jq -r '.replicas[0]'`,
		Args: operands(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				location, err := kv.Locate(ctx, args[0])
				if err != nil {
					return err
				}
				location.Replicas = orEmpty(location.Replicas)
				return show(a, location, describeLocation)
			})
		},
	}
}

func describeLocation(l kvmessage.Location) string {
	return fmt.Sprintf("hash:     %d\nreplicas: %s\n", l.Hash, joinIDs(l.Replicas))
}
