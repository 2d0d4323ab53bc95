package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

func (a *app) fingersCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "fingers",
		Short: "Show a slave's routing table",
		Long: `Show the predecessor, successors and fingers of the slave at --addr. Finger i is
the first live slave at or after its position + 2^i. It needs no master.`,
		Example: `  kvclient fingers --addr 127.0.0.1:7001`,
		Args:    operands(0, 0),
		RunE: func(*cobra.Command, []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				routes, err := kv.Fingers(ctx)
				if err != nil {
					return err
				}
				return show(a, routes, describeRoutes)
			})
		},
	}
}

func describeRoutes(r kvmessage.Routes) string {
	var text strings.Builder
	fmt.Fprintf(&text, "slave:       %s\nposition:    %d\n", r.ID, r.Position)
	if r.Predecessor == nil {
		return text.String() + "no other slave answers\n"
	}
	fmt.Fprintf(&text, "predecessor: %s\nsuccessors:  %s\n", r.Predecessor, joinIDs(r.Successors))
	if len(r.Fingers) > 0 {
		fmt.Fprintf(&text, "\n%-6s  %-20s  %s\n", "FINGER", "START", "SLAVE")
	}
	for i, finger := range r.Fingers {
		fmt.Fprintf(&text, "%-6d  %-20d  %s\n", i, finger.Start, finger.ID)
	}
	return text.String()
}
