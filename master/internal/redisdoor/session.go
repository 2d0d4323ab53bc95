package redisdoor

import (
	"bytes"
	"math"
	"slices"

	roles "github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/master/internal/resp"
)

const maxName = 1 << 10

// logIn is behind both AUTH and HELLO. user is nil if the client has named none. As in a
// Redis without a password, the default user may give any.
func (c *conn) logIn(user, password []byte) error {
	switch {
	case c.Gate != nil:
		return c.present(password)
	case user == nil:
		return redisError("ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?")
	case string(user) != "default":
		return errWrongPass
	}
	return nil
}

func (c *conn) auth(args [][]byte) error {
	var user []byte
	if len(args) > 3 {
		return errSyntax
	} else if len(args) == 3 {
		user = args[1]
	}
	if err := c.logIn(user, args[len(args)-1]); err != nil {
		return err
	}
	return c.ok()
}

func (c *conn) hello(args [][]byte) error {
	version := int64(2)
	if c.w.RESP3 {
		version = 3
	}
	if len(args) > 1 {
		var ok bool
		if version, ok = resp.ParseInt(args[1]); !ok {
			return redisError("ERR Protocol version is not an integer or out of range")
		} else if version != 2 && version != 3 {
			return redisError("NOPROTO unsupported protocol version")
		}
		if err := c.helloOptions(args[2:]); err != nil {
			return err
		}
	}
	if c.pass.Check(roles.Reader) != nil {
		return errHelloNoAuth
	}
	c.betweenMessages(func(s *subscriptions) {
		w := &c.w
		w.RESP3, s.resp3 = version == 3, version == 3
		w.Map(7)
		for _, word := range []string{"server", "tandem", "version", redisVersion, "proto"} {
			w.String(word)
		}
		w.Int(version)
		w.String("id")
		w.Int(c.id)
		for _, word := range []string{"mode", "standalone", "role", "master", "modules"} {
			w.String(word)
		}
		w.Array(0)
	})
	return nil
}

// helloOptions applies each option in turn, as Redis 7.0 does.
func (c *conn) helloOptions(options [][]byte) (err error) {
	for len(options) > 0 && err == nil {
		switch {
		case is(options[0], "auth") && len(options) >= 3:
			err, options = c.logIn(options[1], options[2]), options[3:]
		case is(options[0], "setname") && len(options) >= 2:
			err, options = c.rename(options[1]), options[2:]
		default:
			err = errorf("Syntax error in HELLO option '%.128s'", options[0])
		}
	}
	return err
}

func (c *conn) rename(name []byte) error {
	switch {
	case len(name) > maxName:
		return errorf("Client names may have at most %d bytes.", maxName)
	case slices.ContainsFunc(name, func(char byte) bool { return char < '!' || char > '~' }):
		return redisError("ERR Client names cannot contain spaces, newlines or special characters.")
	}
	c.name = bytes.Clone(name)
	return nil
}

func (c *conn) setName(args [][]byte) error {
	if err := c.rename(args[2]); err != nil {
		return err
	}
	return c.ok()
}

func (c *conn) getName([][]byte) error {
	if len(c.name) == 0 {
		c.w.Null()
	} else {
		c.w.Bulk(c.name)
	}
	return nil
}

// setInfo keeps nothing, since no command would show it.
func (c *conn) setInfo(args [][]byte) error {
	if !is(args[2], "lib-name") && !is(args[2], "lib-ver") {
		return errorf("Unrecognized option '%.128s'", args[2])
	}
	return c.ok()
}

func (c *conn) ping(args [][]byte) error {
	switch {
	case len(args) > 2:
		return wrongArity("ping")
	case c.subscribedInRESP2():
		c.w.Array(2)
		c.w.String("pong")
		c.w.Bulk(bytes.Join(args[1:], nil))
	case len(args) == 2:
		c.w.Bulk(args[1])
	default:
		c.w.Status("PONG")
	}
	return nil
}

func (c *conn) echo(args [][]byte) error {
	c.w.Bulk(args[1])
	return nil
}

func (c *conn) selectDB(args [][]byte) error {
	switch index, ok := resp.ParseInt(args[1]); {
	case !ok:
		return errInteger
	case index < math.MinInt32 || index > math.MaxInt32:
		return errorf("value is out of range, value must between %d and %d", math.MinInt32, math.MaxInt32)
	case index != 0:
		return redisError("ERR DB index is out of range")
	}
	return c.ok()
}

func (c *conn) quit([][]byte) error {
	c.end = errQuit
	return c.ok()
}
