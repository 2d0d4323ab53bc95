package secure

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/tlsconn"
	"github.com/tandemkv/tandem/kvmessage"
)

// Port is a kind of listener: what it asks of a caller, and how it turns plain text away.
type Port struct {
	certificates tls.ClientAuthType
	refusal      string
}

// The kinds of port. HTTP and Redis ask for no certificate: a standby passes its clients on
// over its own connection, and must not lend them its standing.
var (
	Nodes      = Port{tls.RequireAndVerifyClientCert, plainRefusal("start this server with --secure too")}
	KVMessages = Port{tls.VerifyClientCertIfGiven, plainRefusal("give the cluster's ca.pem, as with kvclient --ca")}
	HTTP       = Port{tls.NoClientCert, "HTTP/1.0 400 Bad Request\r\nContent-Type: text/plain\r\n\r\n" + kvmessage.OnlyTLS + ": use https://\n"}
	Redis      = Port{tls.NoClientCert, "-ERR " + kvmessage.OnlyTLS + ": use redis-cli --tls --cacert ca.pem\r\n"}
)

func plainRefusal(remedy string) string {
	m := kvmessage.Failure(kvmessage.CodeFailed, kvmessage.UnknownErrorPrefix+kvmessage.OnlyTLS+": "+remedy)
	encoded, err := m.AppendClassic(nil)
	if err != nil {
		panic(err) // only the text above can be at fault
	}
	return string(encoded)
}

// Network returns plain under TLS: it dials as a node, and listens as the given kind of
// port. Without security it returns plain itself.
func (c *Credentials) Network(plain host.Network, port Port) host.Network {
	if c == nil {
		return plain
	}
	return network{c, plain, port}
}

type network struct {
	credentials *Credentials
	plain       host.Network
	port        Port
}

func (id *identity) config() *tls.Config {
	return &tls.Config{
		Certificates: []tls.Certificate{id.certificate},
		// A resumed session would outlive the authority that admitted it.
		SessionTicketsDisabled: true,
		// Writes come batched from an outbox. Small records would undo that, at a system call each.
		DynamicRecordSizingDisabled: true,
	}
}

// Dial verifies the chain and not the name: slaves advertise addresses that no certificate
// lists, and any holder of a certificate is a node.
func (n network) Dial(ctx context.Context, addr string) (net.Conn, error) {
	raw, err := n.plain.Dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	id := n.credentials.identity.Load()
	config := id.config()
	config.MinVersion, config.InsecureSkipVerify = tls.VersionTLS13, true
	config.VerifyPeerCertificate = func(chain [][]byte, _ [][]*x509.Certificate) error {
		return id.verify(chain, x509.ExtKeyUsageServerAuth)
	}
	conn, err := tlsconn.Client(ctx, raw, config)
	if err != nil {
		return nil, err
	}
	return conn, nil
}

func (n network) Listen(addr string) (net.Listener, error) {
	l, err := n.plain.Listen(addr)
	if err != nil {
		return nil, err
	}
	return listener{l, n.credentials, n.port}, nil
}

type listener struct {
	net.Listener
	credentials *Credentials
	port        Port
}

func (l listener) Accept() (net.Conn, error) {
	raw, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	id := l.credentials.identity.Load()
	config := id.config()
	config.ClientAuth, config.ClientCAs = l.port.certificates, id.authorities
	return tlsconn.Server(raw, config, []byte(l.port.refusal)), nil
}
