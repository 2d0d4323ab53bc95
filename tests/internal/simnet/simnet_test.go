package simnet_test

import (
	"context"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/simproc"
	"github.com/tandemkv/tandem/tests/internal/simnet"
)

type side struct {
	*simnet.Machine
	net.Conn
	process *simproc.Process
	network host.Network
}

func (s *side) boot() {
	s.process = simproc.New(simproc.Skew{})
	s.network = s.Attach(s.process)
}

func (s *side) say(t *testing.T, text string) {
	_, err := io.WriteString(s, text)
	require.NoError(t, err)
}

// hear reads until the stream ends or a minute has passed.
func (s *side) hear(t *testing.T) (string, error) {
	require.NoError(t, s.SetReadDeadline(time.Now().Add(time.Minute)))
	data, err := io.ReadAll(s)
	return string(data), err
}

func (s *side) hears(t *testing.T, want string, wantErr error) {
	t.Helper()
	got, err := s.hear(t)
	require.ErrorIs(t, err, wantErr)
	require.Equal(t, want, got)
}

// connected runs test with a connection from a to b.
func connected(t *testing.T, test func(t *testing.T, n *simnet.Network, a, b *side)) {
	synctest.Test(t, func(t *testing.T) {
		n := simnet.New(1, time.Millisecond)
		a, b := &side{Machine: n.AddMachine()}, &side{Machine: n.AddMachine()}
		a.boot()
		b.boot()
		l, err := b.network.Listen(b.Addr(0))
		require.NoError(t, err)
		a.Conn, err = a.network.Dial(t.Context(), l.Addr().String())
		require.NoError(t, err)
		b.Conn, err = l.Accept()
		require.NoError(t, err)
		test(t, n, a, b)
	})
}

func TestAHalfClosedConnectionCarriesTheReply(t *testing.T) {
	connected(t, func(t *testing.T, _ *simnet.Network, a, b *side) {
		a.say(t, "question")
		require.NoError(t, a.Conn.(interface{ CloseWrite() error }).CloseWrite())
		b.hears(t, "question", nil)
		b.say(t, "answer")
		require.NoError(t, b.Close())
		a.hears(t, "answer", nil)
	})
}

func TestAWriterWaitsForItsReader(t *testing.T) {
	connected(t, func(t *testing.T, _ *simnet.Network, a, b *side) {
		require.NoError(t, a.SetWriteDeadline(time.Now().Add(time.Second)))
		n, err := a.Write(make([]byte, 1<<20))
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		require.Less(t, n, 1<<20)

		require.NoError(t, a.SetWriteDeadline(time.Time{}))
		time.AfterFunc(time.Second, func() { b.Close() })
		_, err = a.Write([]byte("more"))
		require.ErrorIs(t, err, syscall.EPIPE)
	})
}

func TestACutIsSilentAndOneWay(t *testing.T) {
	connected(t, func(t *testing.T, n *simnet.Network, a, b *side) {
		heal := n.Cut(a.Machine, b.Machine)
		a.say(t, "there")
		b.say(t, "back")
		a.hears(t, "back", os.ErrDeadlineExceeded)
		b.hears(t, "", os.ErrDeadlineExceeded)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := b.network.Dial(ctx, a.Addr(1))
		require.ErrorIs(t, err, context.DeadlineExceeded)

		heal()
		b.hears(t, "there", os.ErrDeadlineExceeded)
		_, err = b.network.Dial(t.Context(), a.Addr(1))
		require.ErrorIs(t, err, syscall.ECONNREFUSED)
	})
}

func TestAHeldWriteOutlivesItsWriter(t *testing.T) {
	connected(t, func(t *testing.T, n *simnet.Network, a, b *side) {
		a.say(t, "early")
		var release func()
		n.Tap(func(p *simnet.Pipe, _ []byte) { release = p.Hold() })
		a.say(t, "late")
		a.process.Kill()
		a.HangUp()
		b.hears(t, "early", os.ErrDeadlineExceeded)
		release()
		b.hears(t, "late", nil)
	})
}

func TestAResetLosesOnlyTheEndOfTheStream(t *testing.T) {
	connected(t, func(t *testing.T, n *simnet.Network, a, b *side) {
		const text = "all that was on its way"
		a.say(t, text)
		n.Connections(b.Machine, a.Machine)[0].Reset()
		got, err := b.hear(t)
		require.ErrorIs(t, err, syscall.ECONNRESET)
		require.Equal(t, text[:len(got)], got)
		a.hears(t, "", syscall.ECONNRESET)
	})
}

func TestAMachineWithoutPowerIsSilentUntilItIsBackAndWrittenTo(t *testing.T) {
	connected(t, func(t *testing.T, _ *simnet.Network, a, b *side) {
		b.process.Kill()
		b.PowerCut()
		require.Error(t, b.Close())
		a.hears(t, "", os.ErrDeadlineExceeded)
		b.boot()
		a.hears(t, "", os.ErrDeadlineExceeded)
		a.say(t, "hello")
		a.hears(t, "", syscall.ECONNRESET)
	})
}

func TestAPausedProcessSendsNothing(t *testing.T) {
	connected(t, func(t *testing.T, _ *simnet.Network, a, b *side) {
		resume := a.process.Pause()
		go a.say(t, "hello")
		b.hears(t, "", os.ErrDeadlineExceeded)
		resume()
		b.hears(t, "hello", os.ErrDeadlineExceeded)
	})
}
