package main

import (
	"context"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

func (a *app) getCommand() *cobra.Command {
	var local bool
	cmd := &cobra.Command{
		Use:   "get KEY",
		Short: "Print a value",
		Long: `Print the exact bytes of KEY's value, and a newline only on a terminal.
The exit status is 1 if there is no such key.`,
		Example: `  kvclient get greeting
  kvclient get logo > logo.png
  kvclient get greeting --local --addr 127.0.0.1:7001`,
		Args: operands(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				get := kv.Get
				if local {
					get = kv.GetLocal
				}
				value, err := get(ctx, args[0])
				if err != nil {
					return err
				}
				return show(a, newRecord(args[0], value), func(record) string {
					if a.terminal.stdout {
						return string(value) + "\n"
					}
					return string(value)
				})
			})
		},
	}
	cmd.Flags().BoolVar(&local, "local", false, "ask the slave at --addr for its own copy")
	return cmd
}

// record is a key and its value in JSON, whose strings can carry only UTF-8.
type record struct {
	Key         string  `json:"key,omitempty"`
	KeyBase64   []byte  `json:"key_base64,omitempty"`
	Value       *string `json:"value,omitempty"`
	ValueBase64 []byte  `json:"value_base64,omitempty"`
}

func newRecord(key string, value []byte) (r record) {
	if utf8.ValidString(key) {
		r.Key = key
	} else {
		r.KeyBase64 = []byte(key)
	}
	if utf8.Valid(value) {
		r.Value = new(string(value))
	} else {
		r.ValueBase64 = value
	}
	return r
}
