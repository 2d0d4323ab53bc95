package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/tandemkv/tandem/internal/pipeline"
	"github.com/tandemkv/tandem/kvmessage"
)

// With several addresses, a client looks for the leading master among them. Any other
// server would do, at the cost of a hop, but not one that is paused or cut off.
const (
	headStart   = 50 * time.Millisecond  // of each address over the next
	leaderWait  = 250 * time.Millisecond // for the leader, once another server has answered
	checkEvery  = 250 * time.Millisecond // while a connection is in use
	checkWait   = 500 * time.Millisecond
	rarestCheck = 30 * time.Second // when no address has been the leader's for long
)

// contact is a connection to one of the addresses, or why there is none.
type contact struct {
	*pipeline.Conn
	server int
	leads  bool
	err    error
}

// search returns a connection to the leader, or else to the first server that answers.
func (p *pool) search(first int) contact {
	if len(p.addrs) == 1 {
		c := p.reach(p.life, 0)
		if c.err != nil {
			c.err = unreachable{c.err}
		}
		return c
	}
	ctx, cancel := context.WithCancel(p.life)
	defer cancel()
	var (
		contacts         = make(chan contact)
		started, pending int
		best             contact
		refusals         unreachable
	)
	for next := time.After(0); started < len(p.addrs) && ctx.Err() == nil || pending > 0; {
		select {
		case <-next:
			if started < len(p.addrs) && ctx.Err() == nil {
				go func(server int) { contacts <- p.greet(ctx, server) }((first + started) % len(p.addrs))
				started, pending, next = started+1, pending+1, time.After(headStart)
			}
		case c := <-contacts:
			pending, next = pending-1, time.After(0)
			switch {
			case c.err != nil:
				refusals = append(refusals, c.err)
			case best.Conn == nil:
				best = c
				defer time.AfterFunc(leaderWait, cancel).Stop()
			case c.leads && !best.leads:
				best.Close()
				best = c
			default:
				c.Close()
			}
			if best.leads {
				cancel()
			}
		}
	}
	if best.Conn == nil {
		best.err = refusals
	}
	return best
}

func (p *pool) reach(ctx context.Context, server int) contact {
	ctx, cancel := context.WithTimeout(ctx, p.dialTime)
	defer cancel()
	stream, err := p.dial(ctx, p.addrs[server])
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err // which does not repeat the address
	}
	if err != nil {
		return contact{err: fmt.Errorf("%s (%w)", p.addrs[server], err)}
	}
	conn := pipeline.New(stream)
	if err := authenticate(ctx, conn, p.token); err != nil {
		conn.Close()
		return contact{err: fmt.Errorf("%s (%w)", p.addrs[server], err)}
	}
	return contact{Conn: conn, server: server}
}

// greet is reach that also asks the server whether it leads.
func (p *pool) greet(ctx context.Context, server int) contact {
	c := p.reach(ctx, server)
	if c.err != nil {
		return c
	}
	if c.leads, c.err = leads(ctx, c.Conn, p.dialTime); c.err != nil {
		c.Close()
		return contact{err: fmt.Errorf("%s (no reply: %w)", p.addrs[server], c.err)}
	}
	return c
}

func leads(ctx context.Context, conn *pipeline.Conn, wait time.Duration) (bool, error) {
	reply, err := conn.CallBy(ctx, time.Now().Add(wait), &kvmessage.KVMessage{Type: kvmessage.LeaderReq})
	return err == nil && reply.Message == kvmessage.Success, err
}

// attend stays with a connection until it or the pool ends. While it is in use, and its
// server is not seen to lead, another that does is given its slot.
func (p *pool) attend(conn *connection) {
	var due <-chan time.Time
	for seen, pause := uint64(0), checkEvery; ; {
		if len(p.addrs) > 1 && conn.slot.Load() == conn {
			due = time.After(pause)
		}
		select {
		case <-conn.Done():
			return
		case <-p.life.Done():
			return
		case <-due:
		}
		turn := p.turn.Load()
		if turn == seen {
			continue
		}
		heard := conn.Replies()
		ok, err := leads(p.life, conn.Conn, checkWait)
		if ok {
			seen, pause = turn, checkEvery
			continue
		}
		switch other := p.search((conn.server + 1) % len(p.addrs)); {
		case other.leads && other.server != conn.server:
			if p.replace(conn, other); err != nil && conn.Replies() == heard {
				return // its calls would wait in vain
			}
			conn.Drain()
		case other.err == nil:
			other.Close()
		}
		if err == nil {
			seen, pause = turn, min(pause+pause/4, rarestCheck)
		}
	}
}

// replace gives a connection's slot to another.
func (p *pool) replace(old *connection, c contact) {
	conn := &connection{slot: old.slot, dialed: make(chan struct{}), contact: c}
	close(conn.dialed)
	if !old.slot.CompareAndSwap(old, conn) {
		c.Close()
		return
	}
	p.preferred.Store(int64(c.server))
	p.owners.Go(func() { p.keep(conn) })
}
