package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/dump"
)

// The scan runs ahead of the output by a few chunks, so that neither waits for the other.
const (
	exportChunkBytes = 256 << 10
	exportChunks     = 4
	recordOverhead   = 80
)

func (a *app) exportCommand() *cobra.Command {
	format := dump.JSONL
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print every record as JSON Lines, CSV or XML",
		Long: `Print every record, in the byte order of the keys, in a form that import reads.

JSON Lines carries any bytes, and expiry times. CSV and XML carry only text, and
refuse a record that is not. An export that fails exits with 3, and ends its
output in a way that import refuses.

An export sees every write acknowledged before it began, but it is not a snapshot.`,
		Example: `  kvclient export > dump.jsonl
  kvclient export --format csv > dump.csv`,
		Args: operands(0, 0),
		RunE: func(*cobra.Command, []string) error {
			limitGarbage()
			out := dump.NewWriter(a.stdout, format)
			var expiring int64
			err := a.withClient(func(ctx context.Context, kv *client.KVClient) (err error) {
				expiring, err = a.export(ctx, kv, out)
				return err
			})
			if err != nil {
				_ = out.Abandon() // the first error is the one to report
			} else {
				err = failure(out.Close())
			}
			if err != nil {
				return fmt.Errorf("the export is incomplete: %w", err)
			}
			if expiring > 0 && format != dump.JSONL {
				fmt.Fprintf(a.stderr, "kvclient: the expiry of %s is left out: --format jsonl keeps it\n", count(expiring, "record"))
			}
			return nil
		},
	}
	cmd.Flags().Var(&format, "format", "the format to write")
	return cmd
}

// export writes all records, and returns how many of them expire.
func (a *app) export(ctx context.Context, kv *client.KVClient, out *dump.Writer) (expiring int64, err error) {
	var total, written int64
	if a.terminal.stderr && !a.terminal.stdout { // a bar would garble records on the same screen
		if total, err = kv.Count(ctx, client.Range{}); err != nil {
			return 0, err
		}
	}
	bar := a.newBar("exporting", total, inRecords)
	defer bar.clear()

	chunks := make(chan []client.Record, exportChunks)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(chunks)
		return scanInChunks(ctx, kv, chunks)
	})
	group.Go(func() error {
		for chunk := range chunks {
			for _, r := range chunk {
				if err := out.Write(dump.Record{Key: r.Key, Value: r.Value, Expires: r.Expires}); err != nil {
					return err
				}
				if !r.Expires.IsZero() {
					expiring++
				}
			}
			written += int64(len(chunk))
			bar.set(written)
		}
		return nil
	})
	err = group.Wait()
	return expiring, err
}

func scanInChunks(ctx context.Context, kv *client.KVClient, chunks chan<- []client.Record) error {
	var chunk []client.Record
	var size int
	send := func() error {
		select {
		case chunks <- chunk:
			chunk, size = nil, 0
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	for r, err := range kv.Scan(ctx, client.Range{}) {
		if err != nil {
			return err
		}
		if chunk, size = append(chunk, r), size+len(r.Key)+len(r.Value)+recordOverhead; size >= exportChunkBytes {
			if err := send(); err != nil {
				return err
			}
		}
	}
	return send()
}
