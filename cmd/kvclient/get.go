package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

func (a *app) getCommand() *cobra.Command {
	var local, stale bool
	cmd := &cobra.Command{
		Use:   "get KEY",
		Short: "Print a value",
		Long: `Print the exact bytes of KEY's value, and a newline only on a terminal.
The exit status is 1 if there is no such key.`,
		Example: `  kvclient get greeting
  kvclient get logo > logo.png
  kvclient get greeting --local --addr 127.0.0.1:7001
  kvclient get greeting --stale --addr 127.0.0.1:7001`,
		Args: operands(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) (err error) {
				record := client.Record{Key: args[0]}
				switch {
				case local:
					record.Value, err = kv.GetLocal(ctx, args[0])
				case stale:
					record, err = kv.GetStale(ctx, args[0])
				default:
					if record, err = kv.GetRecord(ctx, args[0]); errors.Is(err, client.ErrFailed) && !strings.Contains(err.Error(), "--stale") {
						err = fmt.Errorf("%w; `get --stale`, with a slave's --addr, reads without the master", err)
					}
				}
				if err != nil {
					return err
				}
				return a.showValue(record)
			})
		},
	}
	cmd.Flags().BoolVar(&local, "local", false, "ask the slave at --addr for its own copy")
	cmd.Flags().BoolVar(&stale, "stale", false, "have the slave at --addr find a replica, without the master; the value may be out of date")
	cmd.MarkFlagsMutuallyExclusive("local", "stale")
	return cmd
}
