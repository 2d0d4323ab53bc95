package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

func (a *app) firstCommand() *cobra.Command { return a.endCommand("first", (*client.KVClient).First) }

func (a *app) lastCommand() *cobra.Command { return a.endCommand("last", (*client.KVClient).Last) }

func (a *app) endCommand(name string, find func(*client.KVClient, context.Context, client.Range) (client.Record, error)) *cobra.Command {
	var within bounds
	cmd := &cobra.Command{
		Use:   name + " [PREFIX]",
		Short: fmt.Sprintf("Print the %s key in byte order", name),
		Long: fmt.Sprintf(`Print the %s key in byte order, of all or of those that begin with PREFIX.
The exit status is 1 if there is none.`, name),
		Example: fmt.Sprintf("  kvclient %[1]s\n  kvclient %[1]s queue/ --json", name),
		Args:    operands(0, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				record, err := find(kv, ctx, within.keys(args))
				if err != nil {
					return err
				}
				return a.showKey(record)
			})
		},
	}
	within.declare(cmd)
	return cmd
}
