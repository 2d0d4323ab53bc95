package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

func (a *app) watchCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "watch [PREFIX]",
		Short: "Print changes as they commit",
		Long: `Print a line of JSON for each committed change of a key that begins with PREFIX,
until interrupted. Its "op" is "put", "del", or "gap" if changes may have been
missed.

Once the watch is established, a line on standard error says so. From then on it
waits out any outage.`,
		Example: `  kvclient watch
  kvclient watch user:`,
		Args: operands(0, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			var prefix string
			if len(args) > 0 {
				prefix = args[0]
			}
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error { return a.watch(ctx, kv, prefix) })
		},
	}
}

func (a *app) watch(ctx context.Context, kv *client.KVClient, prefix string) error {
	watcher, err := kv.Watch(ctx, prefix)
	if err != nil {
		return err
	}
	fmt.Fprintln(a.stderr, "watching for changes")
	for err == nil {
		var event client.Event
		if event, err = watcher.Next(ctx); err == nil {
			err = a.showEvent(event)
		}
	}
	if ctx.Err() == nil {
		return err
	}
	return nil // an interrupt is how a watch ends
}

// change is a line of a watch.
type change struct {
	Op string `json:"op"`
	record
}

func (a *app) showEvent(event client.Event) error {
	if event.Gap {
		return showJSON(a, change{Op: "gap"})
	}
	for _, c := range event.Changes {
		line := change{Op: "put", record: newRecord(c.Record)}
		if c.Deleted {
			line.Op = "del"
		}
		if err := showJSON(a, line); err != nil {
			return err
		}
	}
	return nil
}
