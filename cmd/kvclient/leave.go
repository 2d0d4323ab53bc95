package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

func (a *app) leaveCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "leave ID",
		Short: "Retire a slave, once it has handed its data over",
		Long: `Have a slave hand its data over, leave the ring and exit, and wait until it has
left. This is refused if too few slaves would remain.

--timeout bounds each request, not the wait. An interrupt ends only the wait.`,
		Example:           "  kvclient leave 42",
		Args:              operands(1, 1),
		ValidArgsFunction: a.completeSlave,
		RunE: func(_ *cobra.Command, args []string) error {
			id, err := kvmessage.ParseSlaveID(args[0])
			if err != nil {
				return err
			}
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				progress := a.newProgress()
				err := kv.Leave(ctx, id, progress.update)
				progress.clear()
				if err != nil {
					return err
				}
				return show(a, departure{id}, func(d departure) string { return "slave " + d.Left.String() + " has left the ring\n" })
			})
		},
	}
}

type departure struct {
	Left kvmessage.SlaveID `json:"left"`
}
