package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

func (a *app) scanCommand() *cobra.Command {
	var within bounds
	var reverse, keysOnly bool
	var limit int
	cmd := &cobra.Command{
		Use:   "scan [PREFIX]",
		Short: "List keys in byte order",
		Long: `Print the keys that begin with PREFIX, one a line, in byte order. With --json,
print a line of JSON for each, with its value.

A scan sees every write acknowledged before it began, but it is not a snapshot.`,
		Example: `  kvclient scan user:
  kvclient scan --from 2024-01 --to 2024-07 --reverse --limit 10
  kvclient scan user: --json`,
		Args: operands(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("limit") && limit < 1 {
				return errors.New("--limit must be at least 1")
			}
			var options []client.ScanOption
			if reverse {
				options = append(options, client.Reverse())
			}
			if keysOnly || !a.json {
				options = append(options, client.KeysOnly())
			}
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				return a.scan(ctx, kv, within.keys(args), limit, options)
			})
		},
	}
	within.declare(cmd)
	cmd.Flags().BoolVar(&reverse, "reverse", false, "go from the last key to the first")
	cmd.Flags().BoolVar(&keysOnly, "keys-only", false, "leave the values out of --json")
	cmd.Flags().IntVar(&limit, "limit", 0, "stop after `N` keys")
	return cmd
}

// scan prints up to limit records, or all of them if that is zero.
func (a *app) scan(ctx context.Context, kv *client.KVClient, keys client.Range, limit int, options []client.ScanOption) error {
	out, buffered := bufio.NewWriter(a.stdout), *a
	buffered.stdout = out
	for record, err := range kv.Scan(ctx, keys, options...) {
		if err == nil {
			err = buffered.showKey(record)
		}
		if limit--; err != nil || limit == 0 {
			return cmp.Or(err, out.Flush())
		}
	}
	return out.Flush()
}

// bounds is the flags that narrow a query beyond its prefix.
type bounds client.Range

func (b *bounds) declare(cmd *cobra.Command) {
	cmd.Flags().StringVar(&b.From, "from", "", "only keys at or after `KEY`")
	cmd.Flags().StringVar(&b.To, "to", "", "only keys before `KEY`")
}

// keys returns the range that is within the bounds, and has the prefix if there is one.
func (b *bounds) keys(prefix []string) client.Range {
	if len(prefix) == 0 {
		return client.Range(*b)
	}
	keys := client.Prefix(prefix[0])
	keys.From = max(keys.From, b.From)
	if b.To != "" && (keys.To == "" || b.To < keys.To) {
		keys.To = b.To
	}
	return keys
}
