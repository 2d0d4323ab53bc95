package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

func (a *app) restoreCommand() *cobra.Command {
	var check, abandon bool
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Load a backup into an empty cluster",
		Long: `Load a backup into an empty cluster of any size. Before it changes anything, it
verifies the whole file, and that the cluster is empty and allows its records.

The cluster refuses other writes until it has ended. If it is interrupted, the
exit status is 4: run it again with the same file, or give it up with --abandon.`,
		Example: `  kvclient restore monday.tandem
  kvclient restore --check monday.tandem
  kvclient restore --abandon`,
		Args: func(cmd *cobra.Command, args []string) error {
			if !abandon {
				return cobra.MatchAll(operands(1, 1), notAStream)(cmd, args)
			} else if check || len(args) > 0 {
				return errors.New("--abandon takes neither a file nor --check")
			}
			return nil
		},
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
		RunE: func(_ *cobra.Command, args []string) error {
			if abandon {
				return a.withClient(func(ctx context.Context, kv *client.KVClient) error { return kv.AbandonRestore(ctx) })
			}
			f, err := os.Open(args[0])
			if err != nil {
				return failure(err)
			}
			defer f.Close()
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				if check {
					info, err := client.VerifyBackup(ctx, f)
					if err != nil {
						return err
					}
					return show(a, info, describeBackup("Verified"))
				}
				file := &shownFile{File: f, app: a}
				info, err := kv.Restore(ctx, file)
				if file.bar.clear(); err != nil {
					return err
				}
				return afterWrite(show(a, info, describeBackup("Restored")))
			})
		},
	}
	cmd.Flags().BoolVar(&check, "check", false, "only verify FILE, which needs no cluster")
	cmd.Flags().BoolVar(&abandon, "abandon", false, "give up an unfinished restore, keep what it has loaded, and take writes again")
	return cmd
}

// shownFile has a bar for each pass of a restore over its file. A pass begins with a Seek.
type shownFile struct {
	*os.File
	app    *app
	bar    *bar
	passes int
	read   int64
}

func (f *shownFile) Seek(offset int64, whence int) (_ int64, err error) {
	doing := "verifying"
	if f.passes++; f.passes > 1 {
		doing = "restoring"
	}
	if info, err := f.Stat(); err == nil {
		f.bar.clear()
		f.bar = f.app.newBar(doing, info.Size(), inBytes)
	}
	f.read, err = f.File.Seek(offset, whence)
	return f.read, err
}

func (f *shownFile) Read(b []byte) (int, error) {
	n, err := f.File.Read(b)
	f.read += int64(n)
	f.bar.set(f.read)
	return n, err
}
