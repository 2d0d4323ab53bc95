package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

// maxInput is more than any server accepts as a value.
const maxInput = 16 << 20

func (a *app) putCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "put KEY [VALUE]",
		Short: "Store a value",
		Long: `Store VALUE under KEY, and return once it is on the disks of all its replicas.
Without VALUE, store standard input, byte for byte.`,
		Example: `  kvclient put greeting hello
  kvclient put balance -5
  kvclient put logo < logo.png
  kvclient put -- option --verbose`,
		Args: operands(1, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			value, err := a.value(args[1:])
			if err != nil {
				return failure(err)
			}
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				return kv.Put(ctx, args[0], value)
			})
		},
	}
}

// value returns the operand if there is one, and otherwise standard input.
func (a *app) value(operand []string) ([]byte, error) {
	if len(operand) > 0 {
		return []byte(operand[0]), nil
	}
	if a.terminal.stdin {
		fmt.Fprintln(a.stderr, "Type the value, and end it with Ctrl-D.")
	}
	value, err := io.ReadAll(io.LimitReader(a.stdin, maxInput+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot read the value: %w", err)
	case len(value) > maxInput:
		return nil, fmt.Errorf("%s: standard input has more than %d MiB", kvmessage.OversizedValue, maxInput>>20)
	}
	return value, nil
}
