package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

func (a *app) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show the cluster's health and its slaves",
		Long: `Show the cluster's health, and for each slave its state, its share of the ring,
its records, the bytes that they use and that its files take, and its copying.

Health is one of:
  ok           every range has all its replicas, live and in sync
  degraded     every range takes writes, but some lack a copy or are moving
  unavailable  some range cannot take writes`,
		Example: `  kvclient status
  kvclient status --json | jq -r .health`,
		Args: operands(0, 0),
		RunE: func(*cobra.Command, []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				status, err := kv.Status(ctx)
				if err != nil {
					return err
				}
				status.Slaves = orEmpty(status.Slaves)
				return show(a, status, describeStatus)
			})
		},
	}
}

func describeStatus(s kvmessage.Status) string {
	var b strings.Builder
	fmt.Fprintf(&b, "health:    %s", s.Health)
	if s.Reason != "" {
		fmt.Fprintf(&b, " (%s)", s.Reason)
	}
	fmt.Fprintf(&b, "\nleader:    %s, term %d\n", s.Leader, s.Term)
	if len(s.Masters) > 0 {
		fmt.Fprintf(&b, "masters:   %s\n", describeMasters(s.Masters))
	}
	fmt.Fprintf(&b, "ring:      epoch %d, %s, %s placement\n", s.Epoch, count(s.Replicas, "replica"), s.Placement)
	if s.Unsettled > 0 {
		fmt.Fprintf(&b, "unsettled: %s\n", count(s.Unsettled, "operation"))
	}
	return b.String() + "\n" + describeSlaves(s.Slaves)
}

func describeMasters(masters []kvmessage.MasterStatus) string {
	texts := make([]string, len(masters))
	for i, m := range masters {
		texts[i] = strings.TrimSpace(fmt.Sprintf("%s %s %s", m.Name, m.State, m.Addr))
	}
	return strings.Join(texts, ", ")
}
