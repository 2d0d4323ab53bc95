package slave

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/internal/simproc"
	"github.com/tandemkv/tandem/internal/tuning"
	"github.com/tandemkv/tandem/kvmessage"
)

// At first the slave under test and one other each hold every key.
const (
	self, other uint64 = 1 << 63, 1<<64 - 1

	low  kv.Key = "ua"   // its hash begins 0c, so self is its primary
	high kv.Key = "uabc" // 90, so other is
)

func next(r *ring.Ring, edit func(*ring.Draft)) *ring.Ring {
	d := r.Draft()
	edit(d)
	return d.Finish()
}

func member(id uint64) ring.Member {
	return ring.Member{Participant: kv.Participant{ID: id}, Position: id}
}

// pipes is a network of one port, on which no master is listening.
type pipes struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (p *pipes) Listen(string) (net.Listener, error)            { return p, nil }
func (p *pipes) Dial(context.Context, string) (net.Conn, error) { return nil, syscall.ECONNREFUSED }
func (p *pipes) Addr() net.Addr                                 { return &net.TCPAddr{IP: net.IPv6loopback, Port: 1} }

func (p *pipes) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}

func (p *pipes) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

// fixture is a slave on a simulated disk, and the state of the master that the test plays.
type fixture struct {
	*Slave
	t      *testing.T
	disk   *simdisk.Disk
	config Config
	port   *pipes
	stop   func()

	term link.Term
	ring *ring.Ring
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t, disk: simdisk.New(1, t.TempDir()), config: DefaultConfig(), term: link.Term{Number: 1, Start: "first"}}
	f.config.Dir, f.config.Masters = "/slave", []string{"master:1"}
	f.config.Tuning = tuning.Slave{SegmentSize: 1 << 10, CheckpointBytes: 4 << 10}
	f.ring = next(&ring.Ring{Cluster: "ours", Replicas: 2, Placement: ring.Successor}, func(d *ring.Draft) {
		d.Admit(member(self))
		d.Admit(member(other))
	})
	return f
}

// linked runs a test on a slave that has just joined.
func linked(t *testing.T, test func(*testing.T, *fixture, *wire)) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t)
		require.NoError(t, f.boot())
		test(t, f, f.link())
	})
}

func (f *fixture) boot() error { return f.bootOn(f.disk.Mount(simproc.New(simproc.Skew{}))) }

func (f *fixture) bootOn(disk host.Disk) error {
	f.port = &pipes{conns: make(chan net.Conn), closed: make(chan struct{})}
	f.config.Host = host.Host{Disk: disk, Net: f.port}
	s, err := Open(f.config)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(f.t.Context())
	result := make(chan error, 1)
	go func() { result <- s.Run(ctx) }()
	f.Slave, f.stop = s, sync.OnceFunc(func() {
		cancel()
		require.NoError(f.t, <-result)
	})
	f.t.Cleanup(f.stop)
	f.t.Cleanup(f.disk.Blackout) // ends the syncs that a failed test has left hanging
	return nil
}

// blackout restarts the slave with nothing but what it has synced.
func (f *fixture) blackout() {
	f.t.Helper()
	f.disk.Blackout()
	f.stop()
	require.NoError(f.t, f.boot())
}

// readmit evicts the slave and admits it again, behind its back.
func (f *fixture) readmit() {
	f.ring = next(f.ring, func(d *ring.Draft) { d.Remove(self); d.Admit(member(self)) })
}

// ask sends a request outside the link.
func (f *fixture) ask(req kvmessage.KVMessage) kvmessage.KVMessage {
	return f.handle(f.t.Context(), &req)
}

// read returns the value that the master would fetch, "absent", or the code of a refusal.
func (f *fixture) read(key kv.Key, mode kvmessage.Mode) string {
	reply := f.ask(kvmessage.KVMessage{Type: link.Fetch, Mode: mode, Entries: []kvmessage.Entry{{Key: []byte(key)}}})
	switch {
	case reply.Code != "":
		return string(reply.Code)
	case reply.Entries[0].Value == nil:
		return "absent"
	}
	return string(reply.Entries[0].Value)
}

func body[T any](t *testing.T, m kvmessage.KVMessage) T {
	t.Helper()
	require.Empty(t, m.Code, m.Message)
	value, err := link.Body[T](&m)
	require.NoError(t, err)
	return value
}

func (f *fixture) who() link.Identity {
	return body[link.Identity](f.t, f.ask(kvmessage.KVMessage{Type: link.Identify}))
}

func (f *fixture) hello() link.Hello {
	return link.Hello{Format: link.Format, Term: f.term, ID: self, Directory: f.identity.Load().Directory, Ring: f.ring, Patience: time.Hour}
}

// wire is the master's end of a link.
type wire struct {
	f      *fixture
	conn   net.Conn
	inbox  chan kvmessage.KVMessage // ends with one of the type "closed"
	report link.Report
}

func (f *fixture) dial(hello link.Hello) *wire {
	near, far := net.Pipe()
	f.port.conns <- far
	w := &wire{f: f, conn: near, inbox: make(chan kvmessage.KVMessage, 1_000)}
	go func() {
		for reader := kvmessage.NewReader(near, link.MaxMessage); ; {
			var m kvmessage.KVMessage
			if reader.Read(&m) != nil {
				w.inbox <- kvmessage.KVMessage{Type: "closed"}
				return
			}
			w.inbox <- m
		}
	}()
	return w.send(link.WithBody(link.HelloReq, hello))
}

func (f *fixture) link() *wire {
	f.t.Helper()
	w := f.dial(f.hello())
	w.report = body[link.Report](f.t, w.gets("resp, pong")[0])
	return w
}

// refusal returns why the slave turns a hello down.
func (f *fixture) refusal(hello link.Hello) string {
	f.t.Helper()
	return f.dial(hello).gets("resp, closed")[0].Message
}

// send writes messages as one batch, and returns when the slave can get no further.
func (w *wire) send(messages ...kvmessage.KVMessage) *wire {
	var batch []byte
	for _, m := range messages {
		batch = m.Append(batch)
	}
	go func() { _, _ = w.conn.Write(batch) }()
	synctest.Wait()
	return w
}

// gets checks what has arrived since the last call, such as "ready 2, ack 1", and returns it.
func (w *wire) gets(want string) (inbox []kvmessage.KVMessage) {
	w.f.t.Helper()
	synctest.Wait()
	var got []string
	for len(w.inbox) > 0 {
		m := <-w.inbox
		ids, text := link.Stamps(&m), string(m.Type)
		if id, err := link.ParseOpID(m.TPCOpId); err == nil {
			ids = append(ids, id)
		}
		for _, id := range ids {
			text += fmt.Sprint(" ", id.Sequence())
		}
		inbox, got = append(inbox, m), append(got, text)
	}
	require.Equal(w.f.t, want, strings.Join(got, ", "))
	return inbox
}

// put commits a write, as operation n.
func (w *wire) put(n uint64, key kv.Key, value string) {
	w.f.t.Helper()
	w.send(prepare(n, key, value), decide(kvmessage.Commit, n)).gets(fmt.Sprintf("ready %d, ack %d", n, n))
}

func (w *wire) change(edit func(*ring.Draft)) {
	w.f.t.Helper()
	w.f.ring = next(w.f.ring, edit)
	w.send(link.WithBody(link.NewRing, w.f.ring)).gets("pong")
}

func (w *wire) doubts() (sequences []uint64) {
	for _, doubt := range w.report.InDoubt {
		sequences = append(sequences, doubt.ID.Sequence())
	}
	return sequences
}

func stamp(n uint64) kv.Stamp { return kv.NewStamp(1, n) }

// prepare returns operation n, in which the other slave is said to have got to position n.
func prepare(n uint64, key kv.Key, value string) kvmessage.KVMessage {
	return kvmessage.KVMessage{
		Type: link.Prepare, TPCOpId: link.OpID(stamp(n)),
		Participants: []kvmessage.Participant{{ID: self, Admitted: 1}, {ID: other, Admitted: 1, Position: n}},
		Entries:      []kvmessage.Entry{{Key: []byte(key), Value: []byte(value), Version: uint64(stamp(n))}},
	}
}

func decide(decision kvmessage.Type, sequences ...uint64) kvmessage.KVMessage {
	m := kvmessage.KVMessage{Type: decision}
	for _, n := range sequences {
		m.Ops = append(m.Ops, uint64(stamp(n)))
	}
	return m
}

func ping(floor uint64, exceptions ...uint64) kvmessage.KVMessage {
	m := decide(link.Ping, exceptions...)
	m.Floor = uint64(stamp(floor))
	return m
}

// elapse moves the virtual clock.
func elapse(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}
