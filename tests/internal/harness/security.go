package harness

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/tandemkv/tandem/client"
)

// Security is what `tandem secure-init` has made.
type Security struct {
	Dir, CA string
	Tokens  map[string]string // by role
}

// Secure gives --secure to the servers that are described from now on, and the admin's
// token to the clients. It must not run beside another call.
func (s *Sandbox) Secure(ctx context.Context) error {
	dir := s.Path("secure")
	result, err := s.Run(ctx, Command{Program: s.Tandem, Args: []string{"secure-init", dir, "localhost"}})
	if err != nil {
		return err
	} else if result.Status != 0 {
		return fmt.Errorf("secure-init: %s", result.Stderr)
	}
	text, err := os.ReadFile(filepath.Join(dir, "tokens"))
	s.Security = &Security{Dir: dir, CA: filepath.Join(dir, "ca.pem"), Tokens: map[string]string{}}
	for line := range strings.Lines(string(text)) {
		role, token, _ := strings.Cut(strings.TrimSpace(line), " ")
		s.Security.Tokens[role] = token
	}
	return err
}

func (s *Security) flags() []string {
	if s == nil {
		return nil
	}
	return []string{"--secure", s.Dir}
}

func (s *Security) asAdmin() []client.Option {
	if s == nil {
		return nil
	}
	return []client.Option{client.WithCA(s.CA), client.WithToken(s.Tokens["admin"])}
}
