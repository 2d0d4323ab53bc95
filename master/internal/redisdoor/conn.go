package redisdoor

import (
	"context"
	"errors"
	"net"
	"strings"

	roles "github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/resp"
)

// The bounds on the commands of a pipeline that share a transaction.
const (
	maxBatchCommands = 1_024
	maxBatchBytes    = 1 << 20
)

var errQuit = errors.New("the client has said QUIT")

// conn is a client of a master that leads. One goroutine owns all of it but wire's output and
// the subscriptions, which publishers reach.
type conn struct {
	*server
	ctx  context.Context
	wire *wire
	w    resp.Writer // replies that wire does not have yet
	end  error       // why no more commands are to run

	way      door.Way
	unfollow func() bool
	stall    stall

	pass    roles.Pass
	id      int64
	name    []byte
	pending queue // commands on keys that have come and not run
	multi   multi
	topics  subscriptions
}

func newConn(ctx context.Context, s *server, nc net.Conn, way door.Way) *conn {
	c := &conn{server: s, ctx: ctx, wire: newWire(nc, &s.held), id: s.lastID.Add(1), pass: s.Gate.Pass("")}
	c.topics.wire, c.topics.log = c.wire, &s.Log
	c.follow(way)
	return c
}

func (c *conn) serve() {
	for commands := resp.NewReader(c); c.end == nil; {
		args, err := commands.Next()
		if err != nil {
			if _, told := errors.AsType[resp.ProtocolError](err); told || errors.Is(err, errHeld) {
				c.runPending()
				c.fail(err)
			}
			break
		}
		c.dispatch(args)
		c.spill()
		c.wire.keep(c.pending.bytes + c.multi.bytes() + c.topics.bytes)
	}
	c.runPending()
	c.unfollow()
	c.topics.leaveAll(c.way.Master)
	c.flush()
	c.wire.close(c.ctx)
}

// Read is called when the input has run dry, and so first answers all that has come.
func (c *conn) Read(p []byte) (int, error) {
	c.runPending()
	if c.stall.shedding() {
		// No reply has left since the stall, unless there were many. So what comes at once
		// was sent before the client knew of it.
		if n, err := c.wire.read(p, lull); n > 0 || errors.Is(err, errHeld) {
			return n, err
		}
	}
	c.stall.endShedding()
	for c.flush(); c.end == nil; {
		if n, err := c.wire.read(p, 0); !errors.Is(err, errWoken) {
			return n, err
		}
		c.end = c.find(c.ctx)
	}
	return 0, c.end
}

// find brings way up to date. If this master leads no more, the connection is to end.
func (c *conn) find(ctx context.Context) error {
	way, err := c.Find(ctx)
	switch {
	case err != nil:
		c.end = err
	case way.Master == nil:
		c.end = errors.New("this master no longer leads: connect again")
	case way.Life != c.way.Life:
		c.unfollow()
		c.follow(way)
	}
	return c.end
}

// follow has an idle client learn of the end of a term, or a subscriber would wait in vain.
func (c *conn) follow(way door.Way) {
	c.way, c.unfollow = way, context.AfterFunc(way.Life, c.wire.wake)
}

func (c *conn) dispatch(args [][]byte) {
	cmd, err := lookUp(args)
	if err == nil {
		err = c.authorize(cmd)
	}
	if err == nil {
		err = c.permit(cmd, args)
	}
	switch {
	case err != nil:
		c.runPending()
		c.reject(cmd, err)
	case c.multi.open && cmd.inMulti != runs:
		c.enqueue(cmd, args)
	case cmd.apply == nil:
		if c.runPending(); c.end == nil {
			c.run(cmd, args)
		}
	case cmd.name == "get" && len(c.pending.calls) == 0 && c.peek(args[1]):
	default:
		if c.pending.add(cmd, args); len(c.pending.calls) == maxBatchCommands || c.pending.bytes >= maxBatchBytes {
			c.runPending()
		}
	}
}

// permit returns why a well-formed command may neither run nor be queued, if it may not.
func (c *conn) permit(cmd *command, args [][]byte) error {
	switch {
	case c.subscribedInRESP2() && !cmd.whileSubscribed:
		return errorf("Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context", cmd.name)
	case c.multi.open && cmd.inMulti == refused:
		return errorf("Command not allowed inside a transaction: send %s before MULTI or after EXEC", strings.ToUpper(cmd.name))
	}
	for i, last := cmd.keys.first, cmd.keys.end(args); i < last; i += cmd.keys.step {
		if len(args[i]) == 0 {
			return kv.ErrEmptyKey
		} else if len(args[i]) > c.Limits.Key {
			return kv.ErrKeyTooLarge
		}
	}
	return nil
}

func (c *conn) run(cmd *command, args [][]byte) {
	if err := cmd.run(c, args); err != nil {
		c.fail(err)
	}
}

// peek answers a GET whose record is at hand, and reports whether it was.
func (c *conn) peek(name []byte) bool {
	record, known := c.way.Master.Peek(kv.UserKey(name))
	// A term that has ended knows nothing of the next one's writes.
	if known = known && c.way.Life.Err() == nil; known {
		c.w.Value(record.Value)
	}
	return known
}

func (c *conn) runPending() {
	if len(c.pending.calls) > 0 {
		c.runTogether(c.pending.calls)
		c.pending.reset()
	}
}

func (c *conn) runTogether(calls []call) {
	b, err := c.transact(calls, nil)
	switch {
	case err == nil:
		c.w.Bytes = append(c.w.Bytes, b.w.Bytes...)
	case errors.Is(err, kv.ErrOperationTooLarge) && len(calls) > 1:
		for i := range calls {
			c.runTogether(calls[i : i+1])
			c.spill()
		}
	default:
		for _, call := range calls {
			c.fail(outcomeFor(call.command, err))
		}
	}
}

func (c *conn) fail(err error) { c.w.Error(describe(err)) }

// ok is the end of a command that has nothing more to say.
func (c *conn) ok() error {
	c.w.Status("OK")
	return nil
}

// spill is flush for a caller that has more replies to come.
func (c *conn) spill() {
	if len(c.w.Bytes) >= keptReplies/2 {
		c.flush()
	}
}

// flush sends the replies, and waits while too many are unread. Since messages for a
// subscriber may come between two flushes, it is never called in the middle of a reply.
func (c *conn) flush() {
	c.handOver()
	if err := c.wire.awaitRoom(c.ctx); err != nil {
		c.end = err
	}
}

func (c *conn) handOver() {
	c.wire.send(c.w.Bytes)
	if c.w.Bytes = c.w.Bytes[:0]; cap(c.w.Bytes) > keptReplies {
		c.w.Bytes = nil
	}
}
