package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

func (a *app) locateCommand() *cobra.Command {
	var trace bool
	cmd := &cobra.Command{
		Use:   "locate KEY",
		Short: "Show which slaves hold a key",
		Long:  "Show KEY's hash and its replicas, the primary first. The key need not exist.",
		Example: `  kvclient locate greeting
  kvclient locate greeting --json | jq -r '.replicas[0]'
  kvclient locate greeting --trace --addr 127.0.0.1:7001`,
		Args: operands(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				locate := kv.Locate
				if trace {
					locate = kv.Trace
				}
				location, err := locate(ctx, args[0])
				if err != nil {
					return err
				}
				location.Replicas = orEmpty(location.Replicas)
				return show(a, location, describeLocation)
			})
		},
	}
	cmd.Flags().BoolVar(&trace, "trace", false, "have the slave at --addr look the key up, without the master, and show the path")
	return cmd
}

func describeLocation(l kvmessage.Location) string {
	text := fmt.Sprintf("hash:     %d\nreplicas: %s\n", l.Hash, joinIDs(l.Replicas))
	if len(l.Path) > 0 {
		text += fmt.Sprintf("path:     %s\n", joinIDs(l.Path))
	}
	return text
}
