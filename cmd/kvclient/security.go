package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/tandemkv/tandem/client"
)

// clientOptions returns what the global flags ask of a client.
func (a *app) clientOptions() ([]client.Option, error) {
	token, err := a.token()
	switch {
	case err != nil:
		return nil, err
	case a.ca != "":
		return []client.Option{client.WithTimeout(a.timeout), client.WithCA(a.ca), client.WithToken(token)}, nil
	case token != "":
		return nil, errors.New("a token is sent only over TLS: give --ca with the cluster's ca.pem, or do without TANDEM_TOKEN and --token-file")
	}
	return []client.Option{client.WithTimeout(a.timeout)}, nil
}

// token has no flag of its own, since every user of a machine can read a command line.
func (a *app) token() (string, error) {
	if a.tokenFile == "" {
		return strings.TrimSpace(os.Getenv("TANDEM_TOKEN")), nil
	}
	text, err := os.ReadFile(a.tokenFile)
	if err != nil {
		// The name is left out, in case it is the token itself.
		return "", fmt.Errorf("cannot read the --token-file: %w", errors.Unwrap(err))
	}
	line := strings.TrimSpace(strings.TrimPrefix(string(text), "\ufeff"))
	words := strings.Fields(line)
	if len(words) == 0 || len(words) > 2 || strings.Contains(line, "\n") {
		return "", fmt.Errorf("%s must hold one token, or one line of the servers' tokens file", a.tokenFile)
	}
	return words[len(words)-1], nil
}
