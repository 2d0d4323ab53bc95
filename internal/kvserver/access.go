package kvserver

import (
	"cmp"
	"errors"
	"net"
	"time"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

// maxAnonymous is how long a connection may hold a slot with neither a certificate nor a
// good token. Without a limit, strangers could take them all.
const maxAnonymous = 10 * time.Second

// firstPass returns what a connection has shown by its handshake, and waits for that.
func firstPass(gate *access.Gate, nc net.Conn) access.Pass {
	if peer, ok := nc.(interface{ Certified() bool }); ok && peer.Certified() {
		return gate.NodePass()
	}
	return gate.Pass("")
}

// adopt makes pass the connection's. A good one lets the connection stay.
func (c *conn) adopt(pass access.Pass) error {
	c.pass = pass
	err := c.pass.Check(access.Reader)
	if err == nil {
		c.eviction.Stop()
	}
	return err
}

// authorize returns why a request, which reading has found to have the given flaw or none,
// is to be refused. A caller without a token learns only that.
func (c *conn) authorize(req *kvmessage.KVMessage, flaw error) error {
	needs := access.Reader
	switch {
	case c.Gate == nil:
		return flaw
	case flaw == nil:
		needs = access.ForMessage(req)
	case !survivable(flaw) && !errors.Is(flaw, kvmessage.ErrNoMemory):
		return flaw
	}
	return cmp.Or(c.pass.Check(needs), flaw)
}

// authenticate has a token stand for the connection from now on, even a bad one.
func (c *conn) authenticate(req *kvmessage.KVMessage) {
	if err := c.adopt(c.Gate.Pass(req.Message)); err != nil {
		c.refuse(req, err)
		return
	}
	c.queue(req, new(kv.Success()))
}

// allowance is the port's budget as one connection's reader sees it. A caller without a
// token gets none, and so cannot keep the others' large messages out.
type allowance struct {
	budget
	pass *access.Pass
}

func (a allowance) Reserve(n int) bool {
	return a.pass.Check(access.Reader) == nil && a.budget.Reserve(n)
}
