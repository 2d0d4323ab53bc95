package slave

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"time"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tpclog"
)

// batchBytes is the most that one read takes from the link, and so one sync covers.
const batchBytes = 256 << 10

// masterLink is the slave's end of a link. One goroutine does it all: it handles the
// messages that have arrived, syncs once, answers them in one write, and reads again.
type masterLink struct {
	slave    *Slave
	p        *participant
	ctx      context.Context
	conn     net.Conn
	patience time.Duration

	// What the next write will say.
	ready, acked []uint64
	refusals     []byte
	pinged       bool

	lastWrite time.Time
}

// run returns why the link has ended.
func (l *masterLink) run() error {
	reader := kvmessage.NewReader(bufio.NewReaderSize(l, batchBytes), link.MaxMessage)
	var m kvmessage.KVMessage
	for {
		if err := reader.Read(&m); err != nil {
			return err
		}
		if err := l.handle(&m); err != nil {
			return err
		}
	}
}

// Read is called when every message received so far has been handled.
func (l *masterLink) Read(b []byte) (int, error) {
	if err := l.answer(); err != nil {
		return 0, err
	}
	if err := l.p.awaitRoom(l.ctx, l.answer); err != nil {
		return 0, err
	}
	if err := l.conn.SetDeadline(time.Now().Add(l.patience)); err != nil {
		return 0, err
	}
	return l.conn.Read(b)
}

func (l *masterLink) handle(m *kvmessage.KVMessage) error {
	switch m.Type {
	case link.Prepare, link.Install:
		return l.write(m)
	case kvmessage.Commit:
		l.p.decide(tpclog.Commit, link.Stamps(m))
		l.acked = append(l.acked, m.Ops...)
	case kvmessage.Abort:
		l.p.decide(tpclog.Abort, link.Stamps(m))
		l.acked = append(l.acked, m.Ops...)
	case link.CutReq:
		return l.cut(m)
	case link.Ping:
		l.pinged = true
		if m.Floor > 0 { // the master has recovered, so its ring is to be trusted
			l.p.forget(kv.Stamp(m.Floor), link.Stamps(m), link.Progress(m))
			l.p.sweepDue.Call()
		}
	case link.NewRing:
		next, err := link.Body[ring.Ring](m)
		if err != nil {
			return err
		}
		l.pinged = true
		return l.slave.update(l.p, func(id *identity) { id.Ring = &next })
	default:
		return fmt.Errorf("the master sent a message of the unknown type %q", m.Type)
	}
	return nil
}

func (l *masterLink) write(m *kvmessage.KVMessage) error {
	id, err := link.ParseOpID(m.TPCOpId)
	if err != nil {
		return err
	}
	writes, err := link.Writes(m)
	switch {
	case err != nil:
		return err
	case m.Type == link.Install:
		l.p.install(writes)
		l.acked = append(l.acked, uint64(id))
	case m.Mode != link.ModeExpiry && l.slave.takeIgnoreNext():
		l.refuse(m, ignored(l.slave.id()))
	default:
		if err := l.p.prepare(kv.Operation{ID: id, Participants: link.Progress(m), Writes: writes}); err != nil {
			l.refuse(m, kv.Failure(err).Message)
		} else {
			l.ready = append(l.ready, uint64(id))
		}
	}
	return nil
}

func (l *masterLink) refuse(m *kvmessage.KVMessage, reason string) {
	l.refusals = (&kvmessage.KVMessage{Type: kvmessage.Abort, Message: reason, TPCOpId: m.TPCOpId}).Append(l.refusals)
}

// answer sends the votes and acknowledgements, after the sync that makes them true.
// Even a pong follows a sync, so a slave whose disk hangs falls silent.
func (l *masterLink) answer() error {
	position, err := l.p.sync()
	if err != nil {
		return err
	}
	out := l.refusals
	if len(l.ready) > 0 {
		out = (&kvmessage.KVMessage{Type: kvmessage.Ready, Position: position, Ops: l.ready}).Append(out)
	}
	if len(l.acked) > 0 {
		out = (&kvmessage.KVMessage{Type: kvmessage.Ack, Position: position, Ops: l.acked}).Append(out)
	}
	// Pings may be stuck behind a large message, or unread while checkpoints catch up.
	now := time.Now()
	if l.pinged || now.Sub(l.lastWrite) > l.patience/4 {
		out = (&kvmessage.KVMessage{Type: link.Pong, Position: position, Version: l.p.placed().ring.Epoch}).Append(out)
	}
	l.ready, l.acked, l.refusals, l.pinged = l.ready[:0], l.acked[:0], out[:0], false
	if len(out) == 0 {
		return nil
	}
	l.lastWrite = now
	if err := l.conn.SetWriteDeadline(now.Add(l.patience)); err != nil {
		return err
	}
	_, err = l.conn.Write(out)
	return err
}
