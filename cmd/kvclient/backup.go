package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/backupfile"
)

func (a *app) backupCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a snapshot of the whole cluster",
		Long: `Save all that the cluster holds at one moment: keys, expiry times and
subscriptions. The cluster goes on taking writes. FILE appears only once it is
complete, on the disk and verified, and only you can read it.`,
		Example:           "  kvclient backup monday.tandem",
		Args:              cobra.MatchAll(operands(1, 1), notAStream),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				var info client.BackupInfo
				err := backupfile.Save(ctx, args[0], force, func(w io.Writer) (err error) {
					bar := a.newBar("saving", unknownTotal, inBytes)
					defer bar.clear()
					info, err = kv.Backup(ctx, io.MultiWriter(w, bar))
					return err
				})
				if errors.Is(err, fs.ErrExist) {
					return fmt.Errorf("%s exists: choose another name, or replace it with --force", args[0])
				} else if err != nil {
					return err
				}
				return show(a, info, describeBackup("Saved"))
			})
		},
	}
	cmd.Flags().BoolVar(&force, "force", false, "replace FILE if it exists, once the new backup is verified")
	return cmd
}

func notAStream(_ *cobra.Command, args []string) error {
	if args[0] == "-" || args[0] == "" {
		return errors.New("a backup is read back to verify it, so it cannot be a stream: name a file")
	}
	return nil
}

func describeBackup(done string) func(client.BackupInfo) string {
	return func(b client.BackupInfo) string {
		return fmt.Sprintf("%s %s and %s (%s): backup %s, taken at %s.\n",
			done, count(b.Keys, "key"), count(b.Topics, "topic"), humanize.IBytes(uint64(b.Bytes)), b.ID, b.Taken.Format(time.RFC3339))
	}
}
