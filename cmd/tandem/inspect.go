package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/slave"
)

func newInspectCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "inspect DIR",
		Short: "Verify a stopped slave's files, and print its log",
		Long: `Verify the files of a stopped slave, and print its log and the operations that it
holds in doubt. The exit status is 1 if a file is damaged.`,
		Example:           `  tandem inspect tandem-data/slave1`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeDirectories,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			// There is nothing to finish cleanly, so the first signal may end it.
			signal.Reset(os.Interrupt, syscall.SIGTERM)
			return slave.Inspect(args[0], cmd.OutOrStdout())
		}),
	}
}
