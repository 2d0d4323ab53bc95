package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/internal/secure"
)

const secureInitAdvice = `Wrote %[1]s, with a certificate for %[2]s and loopback.

Servers: copy the whole directory to each, keep it private, and add --secure DIR.
Clients: give each only ca.pem and one token from the tokens file.

  %[3]s
  kvclient --ca %[4]s status
`

// exportToken returns the shell command that gives kvclient the first admin token in dir.
func exportToken(dir string) string {
	return `export TANDEM_TOKEN=$(awk '$1 == "admin" {print $2; exit}' ` + filepath.Join(dir, secure.TokensFile) + ")"
}

func newSecureInitCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "secure-init DIR HOST...",
		Short: "Make the certificates and tokens of a secured cluster",
		Long: `Create DIR with all that --secure needs:

  ca.pem         what servers and clients trust
  node.pem       the certificate that every server shows, valid for ten years
  node-key.pem   its key, which makes its holder a server of the cluster
  tokens         a token each for the roles reader, writer and admin

Each HOST is a name or an IP address by which clients reach a server. Loopback
is always included. Nothing is overwritten, and the authority's key is not kept.`,
		Example: `  tandem secure-init ./secure db1.example db2.example 10.0.0.7
  tandem secure-init ./secure localhost`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) < 2 {
				return errors.New("give a directory, and at least one host by which clients reach the servers, such as localhost")
			}
			for _, name := range args[1:] {
				if err := secure.CheckHost(name); err != nil {
					return err
				}
			}
			return nil
		},
		ValidArgsFunction: completeDirectories,
		RunE: action(func(cmd *cobra.Command, args []string) error {
			dir, hosts := args[0], args[1:]
			if err := secure.Init(dir, hosts); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), secureInitAdvice, dir, strings.Join(hosts, ", "),
				exportToken(dir), filepath.Join(dir, secure.CAFile))
			return nil
		}),
	}
}
