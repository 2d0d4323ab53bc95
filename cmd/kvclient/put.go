package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

// maxInput is more than any server accepts as a value.
const maxInput = 16 << 20

func (a *app) putCommand() *cobra.Command {
	var f putFlags
	cmd := &cobra.Command{
		Use:   "put KEY [VALUE]",
		Short: "Store a value",
		Long: `Store VALUE under KEY, and return once it is on the disks of all its replicas.
Without VALUE, store standard input, byte for byte.
The exit status is 1 if a condition does not hold.`,
		Example: `  kvclient put greeting hello
  kvclient put balance -5
  kvclient put logo < logo.png
  kvclient put lock worker-7 --if-absent --ttl 30s
  kvclient put state running --if-value queued
  kvclient put -- option --verbose`,
		Args: operands(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			options, err := f.options(cmd)
			if err != nil {
				return err
			}
			value, err := a.value(args[1:])
			if err != nil {
				return failure(err)
			}
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				if !f.prev {
					return kv.Put(ctx, args[0], value, options...)
				}
				replaced, err := kv.Swap(ctx, args[0], value, options...)
				if err != nil || replaced.Version == 0 {
					return err
				}
				return afterWrite(a.showValue(replaced))
			})
		},
	}
	f.declare(cmd)
	return cmd
}

type putFlags struct {
	only           conditions
	prev, ifAbsent bool
	ttl            time.Duration
}

func (f *putFlags) declare(cmd *cobra.Command) {
	f.only.declare(cmd)
	cmd.Flags().BoolVar(&f.prev, "prev", false, "print the value that was replaced, if any")
	cmd.Flags().BoolVar(&f.ifAbsent, "if-absent", false, "only if there is no such key")
	cmd.Flags().DurationVar(&f.ttl, "ttl", 0, "have the record expire after this time, such as 30s")
}

func (f *putFlags) options(cmd *cobra.Command) ([]client.WriteOption, error) {
	options, err := f.only.options(cmd)
	switch {
	case err != nil:
		return nil, err
	case f.ifAbsent && len(options) > 0:
		return nil, errors.New("--if-absent goes with neither --if-value nor --if-version")
	case f.ifAbsent:
		options = append(options, client.IfAbsent())
	}
	if cmd.Flags().Changed("ttl") {
		if f.ttl <= 0 {
			return nil, fmt.Errorf("--ttl must be positive, not %v", f.ttl)
		}
		options = append(options, client.WithTTL(f.ttl))
	}
	return options, nil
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
