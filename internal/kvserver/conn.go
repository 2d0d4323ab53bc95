package kvserver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/outbox"
	"github.com/tandemkv/tandem/kvmessage"
)

// The bounds on one connection.
const (
	window     = 16 << 20 // the requests in flight, and likewise their large replies
	leastShare = window / 512
	small      = 8 << 10   // a message that costs no more than the goroutine which serves it
	maxUnread  = 128 << 10 // the output at which no more requests are read
)

// conn is one client's connection. The goroutine in serve owns reader, in and pass.
type conn struct {
	*server
	nc       net.Conn
	in       input
	reader   *kvmessage.Reader
	pass     access.Pass
	eviction *time.Timer // runs until the peer has shown who it is
	out      *outbox.Outbox
	inFlight sync.WaitGroup
	window   *semaphore.Weighted
	replies  *semaphore.Weighted
	forecast forecast
}

func newConn(s *server, nc net.Conn) *conn {
	c := &conn{
		server:  s,
		nc:      nc,
		out:     outbox.New(output{nc}),
		window:  semaphore.NewWeighted(window),
		replies: semaphore.NewWeighted(window),
	}
	c.forecast.size.Store(firstForecast)
	c.reader = kvmessage.NewReader(&c.in, s.MaxMessage)
	c.reader.SetBudget(allowance{s.buffered, &c.pass})
	c.in = input{nc: nc, partial: c.reader.Partial, beforeWait: c.out.Flush}
	return c
}

func (c *conn) serve(ctx context.Context) {
	defer c.out.Stop()
	defer c.nc.Close()
	defer context.AfterFunc(ctx, func() { c.nc.Close() })()

	c.eviction = time.AfterFunc(maxAnonymous, func() { c.nc.Close() })
	defer c.eviction.Stop()
	_ = c.adopt(firstPass(c.Gate, c.nc)) // a token may yet follow
	err := c.readRequests(ctx)
	c.reader.Release()
	c.inFlight.Wait()
	refusal, refused := lastWords(err)
	if refused {
		c.out.QueueBytes(classic(refusal))
	}
	if c.out.Wait(ctx, 1) == nil && refused {
		host.HangUp(c.nc, linger)
	}
}

// lastWords returns what to tell a peer whose input has ended with err, if anything.
func lastWords(err error) (kvmessage.KVMessage, bool) {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return kv.Failure(fmt.Errorf("a request was left half-sent for %v", maxHalfSent)), true
	}
	return kvmessage.Failure(kvmessage.CodeInvalid, kvmessage.Unparseable), errors.Is(err, kvmessage.ErrUnparseable)
}

func (c *conn) readRequests(ctx context.Context) error {
	var req, reply kvmessage.KVMessage
	for first := true; ; first = false {
		req, reply = kvmessage.KVMessage{}, kvmessage.KVMessage{} // an idle connection pins no value
		if err := c.out.Wait(ctx, maxUnread); err != nil {
			return err
		}
		err := c.reader.Read(&req)
		c.in.messageEnded()
		if err == nil {
			err = req.Validate()
		}
		switch err = c.authorize(&req, err); {
		case errors.Is(err, kvmessage.ErrNoMemory):
			c.refuse(&req, errBuffered)
		case survivable(err), errors.Is(err, kv.ErrDenied):
			c.refuse(&req, err)
		case err != nil:
			return err
		case req.Type == kvmessage.Auth:
			c.authenticate(&req)
		case first && c.Hijack != nil && req.Type == c.HijackType:
			c.Hijack(ctx, &req, c.nc)
			return nil
		case c.Quick != nil && c.Quick(&req, &reply):
			if err := c.answerQuickly(ctx, &req, &reply); err != nil {
				return err
			}
		default:
			if err := c.dispatch(ctx, &req); err != nil {
				return err
			}
		}
	}
}

// answerQuickly queues a reply that is at hand. A large one holds up the connection's next
// request until it has been written, which is all the room that it needs.
func (c *conn) answerQuickly(ctx context.Context, req, reply *kvmessage.KVMessage) error {
	charge := largeSize(reply)
	if !c.buffered.Reserve(charge) {
		c.refuse(req, errBuffered)
		return nil
	}
	defer c.buffered.Release(charge)
	if c.queue(req, reply); charge == 0 {
		return nil
	}
	return c.out.Wait(ctx, maxUnread)
}

// survivable reports whether err is about one message, and the next can be read.
func survivable(err error) bool {
	return err != nil && (errors.Is(err, kvmessage.ErrFormat) || errors.Is(err, kvmessage.ErrTooLarge) ||
		errors.Is(err, kvmessage.ErrKeyTooLarge) || errors.Is(err, kvmessage.ErrValueTooLarge))
}

// job is a request in flight, and what it has been charged.
type job struct {
	conn   *conn
	req    kvmessage.KVMessage
	pass   access.Pass // a copy, since the connection's belongs to its reader
	room   Room
	charge int
	weight int64
}

var jobs = sync.Pool{New: func() any { return new(job) }}

// dispatch has a request answered. One without an id is answered before the next is read.
func (c *conn) dispatch(ctx context.Context, req *kvmessage.KVMessage) error {
	c.out.Flush()
	charge := largeSize(req)
	if !c.buffered.Reserve(charge) {
		c.refuse(req, errBuffered)
		return nil
	}
	weight := share(max(charge, c.forecast.of(req)))
	if err := c.window.Acquire(ctx, weight); err != nil {
		c.buffered.Release(charge)
		return err
	}
	if !c.requests.TryAcquire(1) {
		c.window.Release(weight)
		c.buffered.Release(charge)
		c.refuse(req, errRequests)
		return nil
	}
	c.inFlight.Add(1)
	j := jobs.Get().(*job)
	if *j = (job{conn: c, req: *req, pass: c.pass, room: Room{conn: c}, charge: charge, weight: weight}); req.ID == "" {
		j.run(ctx)
	} else {
		c.spawn(ctx, j)
	}
	return nil
}

func (j *job) run(ctx context.Context) {
	c := j.conn
	c.answer(ctx, &j.req, &j.pass, &j.room)
	c.requests.Release(1)
	c.window.Release(j.weight)
	c.buffered.Release(j.charge)
	*j = job{}
	jobs.Put(j)
	c.inFlight.Done()
}

// answer returns once the reply is on its way, so that what the request was charged
// also covers a reply that the peer does not read.
func (c *conn) answer(ctx context.Context, req *kvmessage.KVMessage, pass *access.Pass, room *Room) {
	defer room.release()
	reply := c.Handle(ctx, req, room)
	for room.wanted > 0 {
		reply = kvmessage.KVMessage{} // not to be held during the wait
		if err := room.await(ctx); err != nil {
			reply = kv.Failure(err)
		} else {
			reply = c.Handle(ctx, req, room)
		}
	}
	// A watch may have outwaited its token. A write must be reported as it has turned out.
	if req.Type == kvmessage.WatchReq {
		if err := pass.Check(access.ForMessage(req)); err != nil {
			reply = kv.Failure(err)
		}
	}
	c.forecast.learn(req, room.held)
	c.queue(req, &reply)
	c.out.Flush()
	_ = c.out.Wait(ctx, maxUnread) // the reader finds out too if the connection is lost
}

// refuse reports err. To a request of two-phase commit that is a vote to abort.
func (c *conn) refuse(req *kvmessage.KVMessage, err error) {
	reply := kv.Failure(err)
	if req.TPCOpId != "" && (req.Type == kvmessage.PutReq || req.Type == kvmessage.DelReq) && reply.Code != kvmessage.CodeInvalid {
		reply.Type, reply.TPCOpId = kvmessage.Abort, req.TPCOpId
	}
	c.queue(req, &reply)
}

func (c *conn) queue(req, reply *kvmessage.KVMessage) {
	switch reply.ID = req.ID; {
	case req.ID != "", !isClassic(req.Type) && reply.Code == "":
		c.out.Queue(reply)
	default:
		c.out.QueueBytes(classic(*reply))
	}
}

// isClassic reports whether a classic client may have sent a request of this type.
func isClassic(t kvmessage.Type) bool {
	switch t {
	case kvmessage.GetReq, kvmessage.PutReq, kvmessage.DelReq, kvmessage.Commit, kvmessage.Abort, kvmessage.Register, kvmessage.IgnoreNext:
		return true
	}
	return false
}

// classic encodes a reply for the classic exchange, or else why it cannot be.
func classic(reply kvmessage.KVMessage) []byte {
	encoded, err := reply.AppendClassic(nil)
	if err != nil {
		return classic(kv.Failure(err))
	}
	return encoded
}

// size estimates the memory that m takes.
func size(m *kvmessage.KVMessage) int {
	const perItem = 64
	n := len(m.ID) + len(m.Key) + len(m.Value) + len(m.Message) + len(m.TPCOpId) + len(m.Body)
	n += perItem * (len(m.Ops) + len(m.Participants) + len(m.Entries))
	for _, e := range m.Entries {
		n += len(e.Key) + len(e.Value)
	}
	return n
}

// largeSize is size, or zero for a small message.
func largeSize(m *kvmessage.KVMessage) int {
	if n := size(m); n > small {
		return n
	}
	return 0
}
