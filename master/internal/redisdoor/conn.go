package redisdoor

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"

	roles "github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/resp"
)

// The bounds on the commands of a pipeline that share a transaction.
const (
	maxBatchCommands = 1_024
	maxBatchBytes    = 1 << 20
)

var (
	errQuit    = errors.New("the client has said QUIT")
	errDeposed = errors.New("this master no longer leads: connect again")
)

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
	c.topics.wire, c.topics.log, c.topics.pass = c.wire, &s.Log, c.pass
	c.follow(way)
	return c
}

func (c *conn) serve() {
	for commands := resp.NewReader(c); c.end == nil; {
		args, err := commands.Next()
		if err != nil {
			if _, told := errors.AsType[resp.ProtocolError](err); told || errors.Is(err, errHeld) || errors.Is(err, errNoAuth) {
				c.runPending()
				c.fail(err)
			}
			break
		}
		c.dispatch(args)
		c.spill()
		c.wire.partial = 0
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
	if c.wire.partial > resp.MaxLine && c.pass.Check(roles.Reader) != nil {
		return 0, errNoAuth // or anybody could use up the memory of the whole port
	}
	kept := c.multi.bytes() + c.topics.bytes
	if c.stall.shedding() {
		// No reply has left since the stall, unless there were many. So what comes at once
		// was sent before the client knew of it.
		if n, err := c.wire.read(p, kept, lull); n > 0 || errors.Is(err, errHeld) {
			return n, err
		}
	}
	c.stall.endShedding()
	for c.flush(); c.end == nil; {
		if n, err := c.wire.read(p, kept, 0); !errors.Is(err, errWoken) {
			return n, err
		}
		c.end = c.find(c.ctx)
	}
	return 0, c.end
}

// find brings way up to date. If this master leads no more, the connection is to end.
func (c *conn) find(ctx context.Context) error {
	way, err := c.Find(ctx)
	// A leader is still found for a moment after its term has ended.
	for tries := redialFor / redialPause; err == nil && way.Master != nil && way.Life.Err() != nil; tries-- {
		if err = errDeposed; tries > 0 && host.Sleep(ctx, c.Clock, redialPause, nil) {
			way, err = c.Find(ctx)
		}
	}
	switch {
	case err != nil:
		c.end = err
	case way.Master == nil:
		c.end = errDeposed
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
	if known = known && c.way.Life.Err() == nil && c.wire.fits(len(record.Value)); known {
		c.w.Value(record.Value)
	}
	return known
}

func (c *conn) runPending() {
	if len(c.pending.calls) > 0 {
		c.runTogether(c.pending.calls)
		c.pending.reset()
		c.spill()
	}
}

func (c *conn) runTogether(calls []call) {
	if len(calls) > 1 && !slices.ContainsFunc(calls, call.needsLocks) {
		c.warm(calls)
		c.runApart(calls)
		return
	}
	b, err := c.transact(calls, nil)
	switch {
	case err == nil:
		c.w.Bytes = append(c.w.Bytes, b.w.Bytes...)
	case len(calls) > 1 && (errors.Is(err, kv.ErrOperationTooLarge) || errors.Is(err, errHeld)):
		c.runApart(calls)
	default:
		for _, call := range calls {
			c.fail(outcomeFor(call.command, err))
		}
	}
}

func (c *conn) runApart(calls []call) {
	for i, call := range calls {
		if c.spill(); call.name != "get" || !c.peek(call.args[1]) {
			c.runTogether(calls[i : i+1])
		}
	}
}

// warm brings the keys of single reads into the cache, all at once. The records that it gets
// are no answers: a later one may be older than an earlier one.
func (c *conn) warm(calls []call) {
	keys := make([]kv.Key, len(calls))
	for i, call := range calls {
		keys[i] = kv.UserKey(call.args[1])
	}
	slices.Sort(keys)
	_ = c.ask(func(ctx context.Context, m *door.Master) error { // each read will meet its own error
		_, err := m.GetMany(ctx, slices.Compact(keys))
		return err
	})
}

func (c *conn) fail(err error) { c.w.Error(describe(err)) }

// ok is the end of a command that has nothing more to say.
func (c *conn) ok() error {
	c.w.Status("OK")
	return nil
}

// spill is flush for a caller that has more replies to come.
func (c *conn) spill() {
	if len(c.w.Bytes) >= keptReplies/2 || c.stall.overdue() {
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
	c.stall.answered()
	if c.w.Bytes = c.w.Bytes[:0]; cap(c.w.Bytes) > keptReplies {
		c.w.Bytes = nil
	}
}
