package master

import (
	"context"
	"net"
	"strconv"
	"strings"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
)

const maxRegistration = 16 << 10

// register answers the registration port. It also gives the status, for whoever starts
// slaves and knows no other address.
func (m *TPCMaster) register(ctx context.Context, req *kvmessage.KVMessage, room *kvserver.Room) kvmessage.KVMessage {
	if req.Type == kvmessage.StatusReq {
		return m.statusForRegistrant(ctx, req, room)
	}
	if req.Type != kvmessage.Register && req.Type != link.Join {
		return kv.Failure(kvmessage.ErrFormat)
	}
	id, addr, ok := parseRegistration(req)
	if !ok {
		return kvmessage.Failure(kvmessage.CodeInvalid, kvmessage.BadRegistration)
	}
	switch l, r := m.ways.await(ctx); {
	case l != nil:
		return l.roster.Register(ctx, id, addr)
	case r != nil:
		return kvmessage.Failure(link.CodeMoved, r.Master.Registration)
	}
	return kv.Failure(m.vacancy())
}

func (m *TPCMaster) statusForRegistrant(ctx context.Context, req *kvmessage.KVMessage, room *kvserver.Room) kvmessage.KVMessage {
	switch l, r := m.ways.await(ctx); {
	case l != nil:
		return link.WithBody(kvmessage.Resp, l.Status(ctx))
	case r != nil:
		reply, _ := r.Pass(ctx, req, room)
		return reply
	}
	return kv.Failure(m.vacancy())
}

// parseRegistration reads ID@host:port, or host:port for a slave without an ID.
func parseRegistration(req *kvmessage.KVMessage) (id *kvmessage.SlaveID, addr string, ok bool) {
	if addr = req.Message; req.Type == kvmessage.Register {
		var text string
		text, addr, _ = strings.Cut(req.Message, "@")
		parsed, err := kvmessage.ParseSlaveID(text)
		if id = &parsed; err != nil {
			return nil, "", false
		}
	}
	name, port, _ := net.SplitHostPort(addr)
	number, err := strconv.ParseUint(port, 10, 16)
	return id, addr, err == nil && number > 0 && name != ""
}
