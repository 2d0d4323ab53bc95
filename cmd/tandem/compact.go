package main

import (
	"fmt"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/slave"
)

func newCompactCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "compact DIR",
		Short: "Give a stopped slave's free space back",
		Long: `Rewrite the store of a stopped slave without the space that deleted records have
left. It needs room for a copy of the records. A crash or an interrupt at any
point loses nothing, and a damaged store is left as it is.`,
		Example:           `  tandem compact tandem-data/slave1`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeDirectories,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			before, after, err := slave.Compact(cmd.Context(), args[0])
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "Compacted %s from %s to %s.\n", args[0], humanize.IBytes(uint64(before)), humanize.IBytes(uint64(after)))
			}
			return err
		}),
	}
}
