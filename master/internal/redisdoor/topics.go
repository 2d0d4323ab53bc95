package redisdoor

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/rs/zerolog"

	roles "github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/resp"
)

const maxTopics = 10_000 // of one connection

// subscriptions is a connection as a [door.Listener].
type subscriptions struct {
	wire  *wire
	log   *zerolog.Logger
	bytes int

	// The connection's goroutine makes each change, and sends the reply that tells of it,
	// under mu. So a topic's messages all come between SUBSCRIBE's reply and UNSUBSCRIBE's.
	mu    sync.Mutex
	names map[string]bool
	resp3 bool
	cut   bool
	pass  roles.Pass // a copy of the connection's, for other goroutines
}

// Hear disconnects a subscriber that is too far behind, so that it knows of its loss.
func (s *subscriptions) Hear(topic, content string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cut || !s.names[topic] {
		return false
	}
	if s.cut = s.pass.Check(roles.ForCommand("subscribe")) != nil; s.cut { // the token has been revoked
		s.wire.abort()
		return false
	}
	if s.cut = s.wire.full(); s.cut {
		s.log.Warn().Stringer("client", s.wire.nc.RemoteAddr()).Msg("disconnecting a Redis subscriber that does not keep up")
		s.wire.abort()
		return false
	}
	w := resp.Writer{RESP3: s.resp3}
	w.Push(3)
	w.String("message")
	w.String(topic)
	w.String(content)
	s.wire.send(w.Bytes)
	return true
}

func (s *subscriptions) leave(topics door.Topics, name string) {
	if s.names[name] {
		topics.Ignore(name, s)
		delete(s.names, name)
		s.bytes -= len(name) + argOverhead
	}
}

func (s *subscriptions) leaveAll(topics door.Topics) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name := range s.names {
		s.leave(topics, name)
	}
}

// betweenMessages makes a change, and sends its replies, with no message in between.
func (c *conn) betweenMessages(change func(*subscriptions)) {
	c.topics.mu.Lock()
	defer c.topics.mu.Unlock()
	change(&c.topics)
	c.handOver()
}

// subscribedInRESP2 reports whether the client could not tell most replies from messages.
func (c *conn) subscribedInRESP2() bool { return len(c.topics.names) > 0 && !c.w.RESP3 }

func (c *conn) subscribe(args [][]byte) error {
	if len(c.topics.names)+len(args[1:]) > maxTopics {
		return fmt.Errorf("a connection may subscribe to at most %d topics", maxTopics)
	}
	if slices.ContainsFunc(args[1:], func(name []byte) bool { return len(name) > c.Limits.Key }) {
		return fmt.Errorf("a topic may have at most %d bytes: see the master's --max-key-size", c.Limits.Key)
	}
	c.betweenMessages(func(s *subscriptions) {
		if s.names == nil {
			s.names = map[string]bool{}
		}
		for _, arg := range args[1:] {
			if name := string(arg); !s.names[name] {
				s.names[name], s.bytes = true, s.bytes+len(name)+argOverhead
				c.way.Master.Listen(name, s)
			}
			c.confirm("subscribe", arg)
		}
	})
	return nil
}

func (c *conn) unsubscribe(args [][]byte) error {
	names := args[1:]
	if len(names) == 0 {
		for _, name := range slices.Sorted(maps.Keys(c.topics.names)) {
			names = append(names, []byte(name))
		}
	}
	c.betweenMessages(func(s *subscriptions) {
		for _, name := range names {
			s.leave(c.way.Master, string(name))
			c.confirm("unsubscribe", name)
		}
		if len(names) == 0 {
			c.confirm("unsubscribe", nil)
		}
	})
	return nil
}

func (c *conn) confirm(what string, topic []byte) {
	c.w.Push(3)
	c.w.String(what)
	c.w.Value(topic)
	c.w.Int(int64(len(c.topics.names)))
}

func (c *conn) publish(args [][]byte) error {
	return c.ask(func(ctx context.Context, m *door.Master) error {
		receivers, err := m.Broadcast(ctx, string(args[1]), string(args[2]))
		if err == nil {
			c.w.Int(int64(receivers))
		}
		return err
	})
}
