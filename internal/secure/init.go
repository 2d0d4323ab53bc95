package secure

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/host"
)

const (
	validYears = 10
	clockSkew  = 24 * time.Hour
)

var hostName = regexp.MustCompile(`^(\*\.)?[a-zA-Z0-9_-]+(\.[a-zA-Z0-9_-]+)*$`)

// CheckHost refuses what a certificate cannot name.
func CheckHost(name string) error {
	if net.ParseIP(name) == nil && !hostName.MatchString(name) {
		return fmt.Errorf("%q is not a host: give a name or an IP address, without a port", name)
	}
	return nil
}

type file struct {
	name    string
	mode    fs.FileMode
	content []byte
}

// Init writes a new directory, whose certificate is for hosts and for loopback. It
// overwrites nothing, and leaves no file behind if it fails.
//
// The authority's key signs that one certificate and is then forgotten, so whoever trusts
// ca.pem, a browser included, trusts nothing else.
func Init(dir string, hosts []string) (err error) {
	files, err := certify(hosts)
	if err != nil {
		return err
	}
	var tokens []byte
	for _, role := range []access.Role{access.Reader, access.Writer, access.Admin} {
		tokens = fmt.Appendf(tokens, "%v %s\n", role, rand.Text())
	}
	files = append(files, file{TokensFile, 0o600, tokens})

	if err := os.MkdirAll(dir, 0o700); err != nil {
		return fmt.Errorf("cannot create directory %s: %w", dir, host.Cause(err))
	}
	for i, f := range files {
		path := filepath.Join(dir, f.name)
		if err = create(path, f); err == nil {
			continue
		}
		for _, written := range files[:i] {
			_ = os.Remove(filepath.Join(dir, written.name)) // the first error is the one to report
		}
		if errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s exists, and a cluster may depend on it: choose a new directory", path)
		}
		return fmt.Errorf("cannot write %s: %w", path, host.Cause(err))
	}
	return nil
}

func create(path string, f file) error {
	out, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, f.mode)
	if err != nil {
		return err
	}
	_, err = out.Write(f.content)
	if err = errors.Join(err, out.Sync(), out.Close()); err != nil {
		_ = os.Remove(path) // the first error is the one to report
	}
	return err
}

// certify makes an authority and a node's certificate. P-256 is what every browser takes.
func certify(hosts []string) ([]file, error) {
	from, until := time.Now().Add(-clockSkew), time.Now().AddDate(validYears, 0, 0)
	authority := &x509.Certificate{
		// The name is unique, so that two authorities can share a ca.pem during a renewal.
		Subject:   pkix.Name{CommonName: "Tandem CA " + rand.Text()[:8]},
		NotBefore: from, NotAfter: until,
		KeyUsage: x509.KeyUsageCertSign, IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true,
	}
	node := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "Tandem node"},
		NotBefore: from, NotAfter: until,
		KeyUsage: x509.KeyUsageDigitalSignature, BasicConstraintsValid: true,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(hosts, []string{"localhost", "127.0.0.1", "::1"})))) {
		if ip := net.ParseIP(name); ip != nil {
			node.IPAddresses = append(node.IPAddresses, ip)
		} else {
			node.DNSNames = append(node.DNSNames, strings.ToLower(name))
		}
	}

	authorityKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	nodeKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	authorityDER, err := x509.CreateCertificate(rand.Reader, authority, authority, authorityKey.Public(), authorityKey)
	if err != nil {
		return nil, err
	}
	// Only the parsed form has the key's identifier, which strict verifiers want in what it signs.
	if authority, err = x509.ParseCertificate(authorityDER); err != nil {
		return nil, err
	}
	nodeDER, err := x509.CreateCertificate(rand.Reader, node, authority, nodeKey.Public(), authorityKey)
	if err != nil {
		return nil, err
	}
	keyDER, err := x509.MarshalPKCS8PrivateKey(nodeKey)
	encode := func(kind string, der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}) }
	return []file{
		{CAFile, 0o644, encode("CERTIFICATE", authorityDER)},
		{CertFile, 0o600, encode("CERTIFICATE", nodeDER)},
		{KeyFile, 0o600, encode("PRIVATE KEY", keyDER)},
	}, err
}
