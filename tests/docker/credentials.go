package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/tandemkv/tandem/client"
)

// credentials returns the options of an administrator of the project's cluster.
func (p *project) credentials() ([]client.Option, error) {
	path := p.path("secure/tokens")
	tokens, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(string(tokens)) {
		if token, ok := strings.CutPrefix(line, "admin "); ok {
			return []client.Option{client.WithCA(p.path("secure/ca.pem")), client.WithToken(strings.TrimSpace(token))}, nil
		}
	}
	return nil, fmt.Errorf("%s has no admin token", path)
}
