package master

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/secure"
	"github.com/tandemkv/tandem/internal/tuning"
	"github.com/tandemkv/tandem/master/internal/roster"
)

const leastFailAfter = 20 * time.Millisecond

// Config describes a master. Start from [DefaultConfig].
type Config struct {
	Dir          string
	Listen       string // for clients
	Registration string // for slaves
	HTTP         string // for REST and JSON-RPC; "" or "off" for none
	Redis        string // for Redis clients; "" or "off" for none
	Advertise    string // the host by which others know the master

	// Peers has the Raft address of each of several masters, by name, and is empty for one
	// that is alone. PeerListen defaults to this master's own entry.
	Peers                map[string]string
	PeerName, PeerListen string

	// Replicas and Placement ("successor" or "symmetric") are stored in the ring. Zero
	// keeps what is there, which at first is 2 and "successor".
	Replicas  int
	Placement string

	// MinSlaves is the fewest slaves that take writes. Zero means 2, or 1 with one replica.
	MinSlaves     int
	AutoRebalance bool

	CacheSize                int64         // in bytes; zero turns the cache off
	FailAfter                time.Duration // the silence after which a slave is evicted
	OpTimeout                time.Duration // the deadline of a request
	MaxKeySize, MaxValueSize int

	// WebhookAllow lists the loopback, private and link-local addresses that webhooks may reach.
	WebhookAllow []netip.Prefix

	// Secure, if set, has every port take only TLS and tokens. Without it the ports must be
	// on loopback, unless Insecure is set.
	Secure   *secure.Credentials
	Insecure bool

	Log zerolog.Logger

	// Host and Tuning serve Tandem's own simulations. Leave them zero.
	Host   host.Host
	Tuning tuning.Master

	plain host.Host // Host as it was given, before complete made its network the one between nodes
}

// DefaultConfig returns the settings of `tandem master` without flags.
func DefaultConfig() Config {
	return Config{
		Listen:       "127.0.0.1:8080",
		Registration: "127.0.0.1:9090",
		HTTP:         "127.0.0.1:8000",
		Redis:        "off",
		CacheSize:    256 << 20,
		FailAfter:    time.Second,
		OpTimeout:    3 * time.Second,
		MaxKeySize:   kv.DefaultLimits.Key,
		MaxValueSize: kv.DefaultLimits.Value,
		Log:          zerolog.Nop(),
	}
}

// complete checks c, and fills in its defaults.
func (c *Config) complete() error {
	switch placement := ring.Placement(c.Placement); {
	case c.Replicas < 0 || c.Replicas > ring.MaxReplicas:
		return fmt.Errorf("--replicas must be between 1 and %d", ring.MaxReplicas)
	case placement != "" && placement != ring.Successor && placement != ring.Symmetric:
		return fmt.Errorf("--placement must be %s or %s", ring.Successor, ring.Symmetric)
	case c.MinSlaves < 0:
		return errors.New("--min-slaves must be at least 1")
	case c.CacheSize < 0:
		return errors.New("--cache-size must not be negative")
	case c.FailAfter < leastFailAfter:
		return fmt.Errorf("--fail-after must be at least %v", leastFailAfter)
	case c.OpTimeout <= 0:
		return errors.New("--op-timeout must be more than zero")
	}
	if err := c.completePeers(); err != nil {
		return err
	}
	if c.HTTP == "off" {
		c.HTTP = ""
	}
	if c.Redis == "off" {
		c.Redis = ""
	}
	if err := c.confine(); err != nil {
		return err
	}
	c.plain = c.Host.OrReal()
	c.Host = c.plain
	c.Host.Net = c.network(secure.Nodes)
	c.Tuning.CopyPage = cmp.Or(c.Tuning.CopyPage, 4_096)
	c.Tuning.TermLength = cmp.Or(c.Tuning.TermLength, kv.MaxSequence)
	return c.limits().Validate()
}

// confine keeps a master without security on loopback.
func (c *Config) confine() error {
	if c.Secure != nil || c.Insecure {
		return nil
	}
	err := cmp.Or(secure.Confine("--listen", c.Listen), secure.Confine("--registration", c.Registration))
	for _, port := range []struct{ flag, addr string }{{"--http", c.HTTP}, {"--redis", c.Redis}, {"--peer-listen", c.PeerListen}} {
		if port.addr != "" {
			err = cmp.Or(err, secure.Confine(port.flag, port.addr))
		}
	}
	return err
}

func (c *Config) network(port secure.Port) host.Network { return c.Secure.Network(c.plain.Net, port) }

var peerName = regexp.MustCompile(`^[\w.-]{1,64}$`)

func (c *Config) completePeers() error {
	if len(c.Peers) == 0 && c.PeerName == "" && c.PeerListen == "" {
		return nil
	}
	taken := map[string]bool{}
	for name, addr := range c.Peers {
		_, port, _ := net.SplitHostPort(addr)
		if !peerName.MatchString(name) || port == "" || port == "0" || taken[addr] {
			return fmt.Errorf("--peers has %s=%s: give each master a name of letters and digits, and a HOST:PORT of its own", name, addr)
		}
		taken[addr] = true
	}
	if c.Peers[c.PeerName] == "" {
		return errors.New("--peer-name must be one of the names in --peers")
	}
	// To another machine, an address on loopback would be its own.
	if !host.Loopback(c.Peers[c.PeerName]) && slices.ContainsFunc([]string{c.Listen, c.Registration, c.HTTP, c.Redis}, host.Loopback) {
		return errors.New("the other masters cannot reach a port on loopback: give --listen, --registration, --http and --redis addresses that they can")
	}
	c.PeerListen = cmp.Or(c.PeerListen, c.Peers[c.PeerName])
	return nil
}

func (c *Config) limits() kv.Limits { return kv.Limits{Key: c.MaxKeySize, Value: c.MaxValueSize} }

// policy returns what the flags ask of a stored ring.
func (c *Config) policy(stored *ring.Ring) roster.Policy {
	replicas := cmp.Or(c.Replicas, stored.Replicas)
	return roster.Policy{
		Replicas:  replicas,
		Placement: cmp.Or(ring.Placement(c.Placement), stored.Placement),
		MinSlaves: cmp.Or(c.MinSlaves, min(replicas, 2)),
	}
}
