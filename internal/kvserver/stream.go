package kvserver

import (
	"net"
	"slices"
	"time"
)

const (
	maxHalfSent = 30 * time.Second

	// A peer must take each chunk of its output within maxStall.
	maxStall = 30 * time.Second
	chunk    = 256 << 10
)

// input is a connection on which a message, once begun, must end in time. Between
// messages it may be idle for ever.
type input struct {
	nc         net.Conn
	partial    func() bool
	beforeWait func()
	due        time.Time // of the message being read
	set        time.Time // the connection's deadline
}

func (in *input) Read(p []byte) (int, error) {
	in.beforeWait()
	if !in.partial() {
		in.due = time.Time{}
	} else if in.due.IsZero() {
		in.due = time.Now().Add(maxHalfSent)
	}
	if !in.due.Equal(in.set) {
		if err := in.nc.SetReadDeadline(in.due); err != nil {
			return 0, err
		}
		in.set = in.due
	}
	return in.nc.Read(p)
}

func (in *input) messageEnded() { in.due = time.Time{} }

// output is a connection that is closed when the peer stops reading.
type output struct{ nc net.Conn }

func (out output) Write(p []byte) (written int, err error) {
	for part := range slices.Chunk(p, chunk) {
		n := 0
		if err = out.nc.SetWriteDeadline(time.Now().Add(maxStall)); err == nil {
			n, err = out.nc.Write(part)
		}
		if written += n; err != nil {
			out.nc.Close()
			break
		}
	}
	return written, err
}
