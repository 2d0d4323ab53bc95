package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

// blank fills a cell that has nothing to say.
const blank = "-"

func (a *app) slavesCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "slaves",
		Short: "List the slaves, in ring order",
		Example: `  kvclient slaves
  kvclient slaves --json | jq -r '.[].addr'`,
		Args: operands(0, 0),
		RunE: func(*cobra.Command, []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				status, err := kv.Status(ctx)
				if err != nil {
					return err
				}
				return show(a, orEmpty(status.Slaves), describeSlaves)
			})
		},
	}
}

func describeSlaves(slaves []kvmessage.SlaveStatus) string {
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tNAME\tADDRESS\tSTATE\tSHARE\tRECORDS\tUSED\tALLOCATED\tCOPYING")
	for _, s := range slaves {
		records, used, allocated, copying := blank, blank, blank, blank
		if s.State != kvmessage.SlaveDown {
			records, used, allocated = humanize.Comma(s.Keys), humanize.IBytes(uint64(s.Used)), humanize.IBytes(uint64(s.Allocated))
		}
		if s.State == kvmessage.SlaveCatchingUp {
			copying = describeCopy(s.Copy)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n",
			s.ID, cmp.Or(s.Name, blank), cmp.Or(s.Addr, blank), s.State, percent(s.Share), records, used, allocated, copying)
	}
	_ = table.Flush() // a strings.Builder does not fail
	return b.String()
}
