package redisdoor

import (
	"errors"
	"fmt"
	"time"

	roles "github.com/tandemkv/tandem/internal/access"
)

const (
	errNoAuth      = redisError("NOAUTH Authentication required.")
	errWrongPass   = redisError("WRONGPASS invalid username-password pair or user is disabled.")
	errHelloNoAuth = redisError("NOAUTH HELLO must be called with the client already authenticated, otherwise the " +
		"HELLO <proto> AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time")
)

// logInWithin is how long a connection may take up a place without a token.
const logInWithin = 10 * time.Second

// evictStranger ends the connection unless it has a good token. Any goroutine may call it.
func (c *conn) evictStranger() {
	c.topics.mu.Lock()
	defer c.topics.mu.Unlock()
	if c.topics.pass.Check(roles.Reader) != nil {
		c.wire.abort()
	}
}

// present takes a password for a token, whatever the user's name. As in Redis, a wrong one
// leaves the connection as it was.
func (c *conn) present(token []byte) error {
	pass := c.Gate.Pass(string(token))
	if pass.Check(roles.Reader) != nil {
		return errWrongPass
	}
	c.betweenMessages(func(s *subscriptions) { c.pass, s.pass = pass, pass })
	return nil
}

// authorize returns why the connection's token does not allow a command, if it does not.
func (c *conn) authorize(cmd *command) error {
	if c.Gate == nil {
		return nil
	}
	denial, denied := errors.AsType[roles.Denial](c.pass.Check(roles.ForCommand(cmd.name)))
	switch {
	case !denied:
		return nil
	case denial.Anonymous():
		return errNoAuth
	}
	return redisError(fmt.Sprintf("NOPERM User %v has no permissions to run the '%s' command", denial.Has, cmd.name))
}
