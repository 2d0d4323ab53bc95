package slave

import (
	"cmp"
	"errors"
	"fmt"
	"net"

	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/secure"
	"github.com/tandemkv/tandem/internal/tuning"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	routingChord     = "chord"
	routingSuccessor = "successor"
)

// Config describes a slave. Start from [DefaultConfig].
type Config struct {
	Dir string

	// Masters are registration addresses, or those of any members, which know the master's.
	// With none, the slave is a bare participant.
	Masters []string

	// ID, or the hash of Name, is the slave's ID. With neither it is the one in Dir,
	// or is given by the master.
	ID   *kvmessage.SlaveID
	Name string

	Listen    string // port 0 means the previous port if it is free, and else any
	Advertise string // HOST or HOST:PORT at which the master reaches the slave
	HTTP      string // for metrics and health; "" or "off" for none

	Routing string // "chord", or "successor" for lookups that use no fingers

	// These bound a bare participant's writes. In a cluster, the master's do.
	MaxKeySize, MaxValueSize int

	// Secure, if set, has every port take only TLS and tokens. Without it the ports must be
	// on loopback, unless Insecure is set.
	Secure   *secure.Credentials
	Insecure bool

	Log zerolog.Logger

	// Host and Tuning serve Tandem's own simulations. Leave them zero.
	Host   host.Host
	Tuning tuning.Slave

	plain host.Network // that of Host, before complete put TLS around it
}

// DefaultConfig returns the settings of `tandem slave` without flags.
func DefaultConfig() Config {
	return Config{
		Listen:       "127.0.0.1:0",
		HTTP:         "off",
		Routing:      routingChord,
		MaxKeySize:   kv.DefaultLimits.Key,
		MaxValueSize: kv.DefaultLimits.Value,
		Log:          zerolog.Nop(),
	}
}

// complete checks c, and fills in what follows from it.
func (c *Config) complete() error {
	if c.Name != "" {
		if c.ID != nil {
			return errors.New("--id and --name both set the slave's ID: give only one")
		}
		c.ID = new(kvmessage.SlaveID(ring.Hash(kv.UserKey([]byte(c.Name)))))
	}
	for _, addr := range c.Masters {
		if _, _, err := net.SplitHostPort(addr); err != nil {
			return fmt.Errorf("--master %q is not an address: give the HOST:PORT of the master's --registration", addr)
		}
	}
	if c.Routing = cmp.Or(c.Routing, routingChord); c.Routing != routingChord && c.Routing != routingSuccessor {
		return fmt.Errorf("--routing must be %s or %s", routingChord, routingSuccessor)
	}
	if c.HTTP == "off" {
		c.HTTP = ""
	}
	if err := c.confine(); err != nil {
		return err
	}
	c.Host = c.Host.OrReal()
	c.plain, c.Host.Net = c.Host.Net, c.Secure.Network(c.Host.Net, secure.KVMessages)
	c.Tuning.SegmentSize = cmp.Or(c.Tuning.SegmentSize, 16<<20)
	c.Tuning.CheckpointBytes = cmp.Or(c.Tuning.CheckpointBytes, 32<<20)
	return c.limits().Validate()
}

// confine keeps a slave without security on loopback.
func (c *Config) confine() error {
	if c.Secure != nil || c.Insecure {
		return nil
	}
	if err := secure.Confine("--listen", c.Listen); err != nil || c.HTTP == "" {
		return err
	}
	return secure.Confine("--http", c.HTTP)
}

func (c *Config) limits() kv.Limits { return kv.Limits{Key: c.MaxKeySize, Value: c.MaxValueSize} }

func (c *Config) bare() bool { return len(c.Masters) == 0 }
