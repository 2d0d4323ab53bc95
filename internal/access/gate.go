package access

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync/atomic"
)

// tokenSyntax is what a bearer token can carry, at a length that rules out a short password.
var tokenSyntax = regexp.MustCompile(`^[\w.~+/=-]{16,256}$`)

// digest stands for a token. All have one length, so comparing them tells nothing by its time.
type digest [sha256.Size]byte

type grant struct {
	token digest
	role  Role
}

// Tokens is the content of a tokens file.
type Tokens struct{ grants []grant }

// ParseTokens reads lines of ROLE TOKEN. Its errors quote nothing, since any word might be a token.
func ParseTokens(text string) (*Tokens, error) {
	roles := map[string]Role{Reader.String(): Reader, Writer.String(): Writer, Admin.String(): Admin}
	var t Tokens
	for i, line := range strings.Split(strings.TrimPrefix(text, "\ufeff"), "\n") {
		line, _, _ = strings.Cut(line, "#")
		words := strings.Fields(line)
		switch {
		case len(words) == 0:
			continue
		case len(words) != 2 || roles[words[0]] == Unlisted:
			return nil, fmt.Errorf("line %d must be reader, writer or admin, and then a token", i+1)
		case !tokenSyntax.MatchString(words[1]):
			return nil, fmt.Errorf("the token on line %d must be 16 to 256 letters, digits or any of -._~+/=", i+1)
		}
		token := sha256.Sum256([]byte(words[1]))
		if t.role(token) != Anyone {
			return nil, fmt.Errorf("the token on line %d is on an earlier line too: give each one role", i+1)
		}
		t.grants = append(t.grants, grant{token, roles[words[0]]})
	}
	if len(t.grants) == 0 {
		return nil, errors.New("there is no token: write lines of ROLE TOKEN")
	}
	return &t, nil
}

// role takes the same time whichever token matches, if any does.
func (t *Tokens) role(token digest) Role {
	role := int(Anyone)
	for _, g := range t.grants {
		role = subtle.ConstantTimeSelect(subtle.ConstantTimeCompare(g.token[:], token[:]), int(g.role), role)
	}
	return Role(role)
}

// Gate holds the tokens that are good at present. A nil Gate lets everyone do everything.
type Gate struct{ tokens atomic.Pointer[Tokens] }

// NewGate returns a gate that admits the holders of t.
func NewGate(t *Tokens) *Gate {
	g := new(Gate)
	g.Replace(t)
	return g
}

// Replace changes the tokens, for the passes that have been given out too.
func (g *Gate) Replace(t *Tokens) { g.tokens.Store(t) }

// Pass returns the pass of a caller who has presented token, which is empty for none.
func (g *Gate) Pass(token string) Pass {
	if g == nil || token == "" {
		return Pass{gate: g}
	}
	return Pass{gate: g, presented: true, token: sha256.Sum256([]byte(token))}
}

// NodePass returns the pass of a caller who has shown a certificate of the cluster.
func (g *Gate) NodePass() Pass { return Pass{gate: g, role: Node} }

// Pass is what a caller has shown. It is for one goroutine at a time.
type Pass struct {
	gate      *Gate
	presented bool
	token     digest

	role Role
	asOf *Tokens
}

// Check returns a [Denial] unless the caller has, at this moment, the role that is needed.
func (p *Pass) Check(needs Role) error {
	if p.gate == nil {
		return nil
	}
	if tokens := p.gate.tokens.Load(); tokens != p.asOf && p.role != Node {
		p.role, p.asOf = tokens.role(p.token), tokens
	}
	if needs == Unlisted || p.role < needs {
		return Denial{Has: p.role, Needs: needs, Presented: p.presented}
	}
	return nil
}
