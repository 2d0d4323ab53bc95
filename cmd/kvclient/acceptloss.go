package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

func (a *app) acceptLossCommand() *cobra.Command {
	var yes, dryRun bool
	cmd := &cobra.Command{
		Use:   "accept-loss ID",
		Short: "Give up the data of a slave that is gone for good",
		Long: `Give up the ranges whose last in-sync copy was on a slave that is gone for good,
so that they serve again. Stale copies on other slaves are kept, where there are
any. This cannot be undone: if the slave's directory survives, start it instead.

It first prints what will be lost, and on a terminal asks before it goes on.`,
		Example: `  kvclient accept-loss 42 --dry-run
  kvclient accept-loss 42 --yes`,
		Args:              operands(1, 1),
		ValidArgsFunction: a.completeSlave,
		RunE: func(_ *cobra.Command, args []string) error {
			id, err := kvmessage.ParseSlaveID(args[0])
			if err != nil {
				return err
			}
			if err := a.previewLoss(id, dryRun); err != nil || dryRun {
				return err
			}
			if a.terminal.stdin && !yes && !a.confirm("Give this up for good?") {
				return failure(errors.New("not confirmed: nothing has changed"))
			}
			return a.acceptLoss(id)
		},
	}
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask first")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only print what would be lost")
	return cmd
}

func (a *app) previewLoss(id kvmessage.SlaveID, dryRun bool) error {
	return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
		loss, err := kv.PreviewLoss(ctx, id)
		if err != nil {
			return err
		}
		if a.json && !dryRun {
			// Standard output is kept for the one result.
			_, err := fmt.Fprint(a.stderr, describeLoss(loss))
			return err
		}
		return show(a, withLists(loss), describeLoss)
	})
}

func (a *app) acceptLoss(id kvmessage.SlaveID) error {
	return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
		loss, err := kv.AcceptLoss(ctx, id)
		if err != nil {
			return err
		}
		return show(a, withLists(loss), func(loss kvmessage.Loss) string {
			return fmt.Sprintf("gave up slave %s's copy of %s\n", id, count(len(loss.Ranges), "range"))
		})
	})
}

func (a *app) confirm(question string) bool {
	fmt.Fprint(a.stderr, question, " [y/N] ")
	answer, _ := bufio.NewReader(a.stdin).ReadString('\n') // no answer is a no
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes"
}

func withLists(loss kvmessage.Loss) kvmessage.Loss {
	loss.Ranges = orEmpty(loss.Ranges)
	for i, r := range loss.Ranges {
		loss.Ranges[i].Survivors = orEmpty(r.Survivors)
	}
	return loss
}

func describeLoss(loss kvmessage.Loss) string {
	if len(loss.Ranges) == 0 && len(loss.Down) == 0 {
		return "nothing will be lost: the slave holds no range's last in-sync copy\n"
	}
	var b strings.Builder
	if len(loss.Down) > 0 {
		fmt.Fprintf(&b, "some of its ranges will be left only on slaves that are down too, and are lost unless those return: %s\n", joinIDs(loss.Down))
	}
	if len(loss.Ranges) > 0 {
		fmt.Fprintf(&b, "the last in-sync copy of %s, %s of the ring, will be lost:\n", count(len(loss.Ranges), "range"), percent(loss.Share))
	}
	for _, r := range loss.Ranges {
		fate := "no other copy, so all its keys are lost"
		if len(r.Survivors) > 0 {
			fate = "falls back to what survives on " + joinIDs(r.Survivors) + ", which may be old, partial or nothing"
		}
		fmt.Fprintf(&b, "  hashes (%d, %d]: %s\n", r.Start, r.End, fate)
	}
	return b.String()
}
