package main

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

// completionTimeout is as long as a shell may hang on the Tab key.
const completionTimeout = time.Second

var negativeNumber = regexp.MustCompile(`^-\.?[0-9]`)

// shieldNumbers keeps operands such as the -5 of "put k -5" from being read as
// flags, by moving all operands behind a "--".
func shieldNumbers(root *cobra.Command, args []string) []string {
	cmd, _, err := root.Find(args)
	if err != nil || cmd == root || !slices.ContainsFunc(args, negativeNumber.MatchString) {
		return args
	}
	var flags, words []string
	for i := 0; i < len(args); i++ {
		switch arg := args[i]; {
		case arg == "--":
			words, i = append(words, args[i+1:]...), len(args)
		case arg == "-", !strings.HasPrefix(arg, "-"), negativeNumber.MatchString(arg):
			words = append(words, arg)
		case !takesValue(cmd, arg):
			flags = append(flags, arg)
		case i+1 == len(args):
			return []string{cmd.Name(), arg} // for cobra to report the missing value
		default:
			flags, i = append(flags, arg, args[i+1]), i+1
		}
	}
	if len(words) == 0 {
		return args
	}
	return slices.Concat(words[:1], flags, []string{"--"}, words[1:])
}

func takesValue(cmd *cobra.Command, arg string) bool {
	flag := cmd.Flag(strings.TrimPrefix(arg, "--"))
	return flag != nil && flag.NoOptDefVal == ""
}

// operands accepts from least to most operands, and otherwise shows which.
func operands(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("too few arguments: expected '%s'", cmd.Use)
		case len(args) > most:
			return fmt.Errorf("too many arguments: expected '%s'", cmd.Use)
		}
		return nil
	}
}

// completeSlave offers the IDs of the cluster's slaves.
func (a *app) completeSlave(_ *cobra.Command, args []string, _ string) (ids []cobra.Completion, _ cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	a.timeout = min(a.timeout, completionTimeout)
	_ = a.withClient(func(ctx context.Context, kv *client.KVClient) error { // without a cluster there is nothing to offer
		status, err := kv.Status(ctx)
		for _, s := range status.Slaves {
			ids = append(ids, cobra.CompletionWithDesc(s.ID.String(), fmt.Sprintf("%s, %s", s.Addr, s.State)))
		}
		return err
	})
	return ids, cobra.ShellCompDirectiveNoFileComp
}
