package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
)

var errReplicasDiffer = errors.New("the replicas differ")

func (a *app) verifyCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "verify",
		Short: "Compare the replicas of every key",
		Long: `Compare the in-sync replicas of every key, while the cluster goes on serving.
The exit status is 1 if they differ.`,
		Example: "  kvclient verify",
		Args:    operands(0, 0),
		RunE: func(*cobra.Command, []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				result, err := kv.Verify(ctx)
				if err != nil {
					return err
				}
				if err := show(a, result, describeVerification); err != nil || result.Differing == 0 {
					return err
				}
				return errReplicasDiffer
			})
		},
	}
}

func describeVerification(v kvmessage.Verification) string {
	var b strings.Builder
	for _, d := range v.Differences {
		fmt.Fprintf(&b, "%s: %s\n", d.Key, d.Detail)
	}
	if more := v.Differing - int64(len(v.Differences)); more > 0 {
		fmt.Fprintf(&b, "and %s more\n", humanize.Comma(more))
	}
	fmt.Fprintf(&b, "%s compared, %s\n", count(v.Keys, "key"), count(v.Differing, "difference"))
	return b.String()
}
