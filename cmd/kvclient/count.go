package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

func (a *app) countCommand() *cobra.Command {
	type tally struct {
		Count int64 `json:"count"`
	}
	var within bounds
	cmd := &cobra.Command{
		Use:     "count [PREFIX]",
		Short:   "Print how many keys there are",
		Long:    "Print how many keys there are, or how many begin with PREFIX. Each counts once.",
		Example: "  kvclient count\n  kvclient count user:",
		Args:    operands(0, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				n, err := kv.Count(ctx, within.keys(args))
				if err != nil {
					return err
				}
				return show(a, tally{n}, func(tally) string { return fmt.Sprintln(n) })
			})
		},
	}
	within.declare(cmd)
	return cmd
}
