package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

func (a *app) rebalanceCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "rebalance",
		Short: "Even out the records that the slaves hold",
		Long: `Move the slaves' positions on the ring to even out the records that they hold,
and wait until the records have moved. The cluster goes on serving.

--timeout bounds each request, not the wait. An interrupt ends only the wait.`,
		Example: "  kvclient rebalance",
		Args:    operands(0, 0),
		RunE: func(*cobra.Command, []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				progress := a.newProgress()
				result, err := kv.Rebalance(ctx, progress.update)
				progress.clear()
				if err != nil {
					return err
				}
				return show(a, result, describeRebalancing)
			})
		},
	}
}

func describeRebalancing(r kvmessage.Rebalancing) string {
	if r.Moved == 0 {
		return "nothing to move\n"
	}
	return fmt.Sprintf("moved %s: the fullest held %.2fx the mean, and now holds about %.2fx\n", count(r.Moved, "slave"), r.Before, r.After)
}
