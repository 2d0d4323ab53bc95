package slave

import (
	"context"
	"errors"
	"net"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/relay"
	"github.com/tandemkv/tandem/kvmessage"
)

var errNoMaster = errors.New("this slave has not heard from a master yet")

// relay passes a client's request on to the master, and returns its reply.
func (s *Slave) relay(ctx context.Context, req *kvmessage.KVMessage, room *kvserver.Room) kvmessage.KVMessage {
	id := s.identity.Load()
	if id.Ring == nil {
		return kv.Failure(errNoMaster)
	}
	reply, _ := relay.Relay{Dialer: s.toMaster, Master: id.Master, Cluster: id.Ring.Cluster}.Pass(ctx, req, room)
	return reply
}

// refer tells a slave that has tried to register here where the master is.
func (s *Slave) refer() kvmessage.KVMessage {
	if addr := s.identity.Load().Master.Registration; addr != "" {
		return kvmessage.Failure(link.CodeMoved, addr)
	}
	return kv.Failure(errNoMaster)
}

// reachable returns an address of the master's. If that stands for all of its interfaces,
// it takes the one that its link has come from.
func reachable(addr string, from net.Addr) string {
	name, port, _ := net.SplitHostPort(addr)
	if !net.ParseIP(name).IsUnspecified() {
		return addr
	}
	name, _, _ = net.SplitHostPort(from.String())
	return net.JoinHostPort(name, port)
}
