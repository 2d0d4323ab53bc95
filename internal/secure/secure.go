// Package secure makes and reads the directory that --secure names, and puts TLS around a
// server's network. Package access says what a caller may then do.
package secure

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/host"
)

// The files of the directory.
const (
	CAFile     = "ca.pem"
	CertFile   = "node.pem"
	KeyFile    = "node-key.pem"
	TokensFile = "tokens"
)

// Credentials is a directory as it was last read. Nil stands for a server without security.
type Credentials struct {
	dir      string
	gate     *access.Gate
	identity atomic.Pointer[identity]
}

// identity is this node's certificate, and the authorities that vouch for nodes.
type identity struct {
	certificate tls.Certificate
	authorities *x509.CertPool
}

// Load reads a directory.
func Load(dir string) (*Credentials, error) {
	c := &Credentials{dir: dir, gate: access.NewGate(nil)}
	if err := c.Reload(); err != nil {
		return nil, host.ConfigError{Err: err}
	}
	return c, nil
}

// Reload reads the directory again. If anything in it is bad, nothing changes.
func (c *Credentials) Reload() error {
	files := map[string][]byte{}
	for _, name := range []string{CAFile, CertFile, KeyFile, TokensFile} {
		var err error
		if files[name], err = os.ReadFile(c.path(name)); err != nil {
			return fmt.Errorf("cannot read %s (%w): --secure takes a directory made by 'tandem secure-init', which this user can read", c.path(name), host.Cause(err))
		}
	}
	tokens, err := access.ParseTokens(string(files[TokensFile]))
	if err != nil {
		return fmt.Errorf("%s: %w", c.path(TokensFile), err)
	}
	id := &identity{authorities: x509.NewCertPool()}
	if !id.authorities.AppendCertsFromPEM(files[CAFile]) {
		return fmt.Errorf("%s holds no certificate in PEM form", c.path(CAFile))
	}
	if id.certificate, err = tls.X509KeyPair(files[CertFile], files[KeyFile]); err != nil {
		return fmt.Errorf("%s and %s are not a certificate and its key (%w)", c.path(CertFile), KeyFile, err)
	}
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		if err := id.verify(id.certificate.Certificate, usage); err != nil {
			return fmt.Errorf("%s is not valid under %s, as both server and client (%w)", c.path(CertFile), CAFile, err)
		}
	}
	c.identity.Store(id)
	c.gate.Replace(tokens)
	return nil
}

func (c *Credentials) path(name string) string { return filepath.Join(c.dir, name) }

// Expires returns when this node's certificate does.
func (c *Credentials) Expires() time.Time { return c.identity.Load().certificate.Leaf.NotAfter }

// Gate returns the keeper of the tokens, which is nil without security.
func (c *Credentials) Gate() *access.Gate {
	if c == nil {
		return nil
	}
	return c.gate
}

// verify checks a chain, whose leaf comes first, and no host name.
func (id *identity) verify(chain [][]byte, usage x509.ExtKeyUsage) error {
	options := x509.VerifyOptions{Roots: id.authorities, Intermediates: x509.NewCertPool(), KeyUsages: []x509.ExtKeyUsage{usage}}
	leaf, err := x509.ParseCertificate(chain[0])
	if err != nil {
		return err
	}
	for _, der := range chain[1:] {
		intermediate, err := x509.ParseCertificate(der)
		if err != nil {
			return err
		}
		options.Intermediates.AddCert(intermediate)
	}
	_, err = leaf.Verify(options)
	return err
}

// Confine refuses the address of a port that has no security, unless it is on loopback.
func Confine(flag, addr string) error {
	if !host.Loopback(addr) {
		return fmt.Errorf("%s %q is not a HOST:PORT on loopback: give --secure DIR (see 'tandem secure-init'), or --insecure to let in whoever can reach it", flag, addr)
	}
	return nil
}
