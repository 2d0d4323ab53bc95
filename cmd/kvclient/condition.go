package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

// conditions is the flags that put and del share.
type conditions struct{ value, version string }

func (c *conditions) declare(cmd *cobra.Command) {
	cmd.Flags().StringVar(&c.value, "if-value", "", "only if the key has the value `OLD`")
	cmd.Flags().StringVar(&c.version, "if-version", "", "only if the key has version `N`, as get --json prints it")
}

// options goes by whether a flag was given, since an empty value is a value.
func (c *conditions) options(cmd *cobra.Command) (options []client.WriteOption, _ error) {
	if cmd.Flags().Changed("if-value") {
		options = append(options, client.IfValue([]byte(c.value)))
	}
	if cmd.Flags().Changed("if-version") {
		version, err := strconv.ParseUint(c.version, 10, 64)
		if err != nil {
			return nil, fmt.Errorf("%q is not a version: give the number that get --json prints", c.version)
		}
		options = append(options, client.IfVersion(version))
	}
	return options, nil
}
