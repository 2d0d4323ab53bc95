// Package redis tests the Redis door against a real Redis, and with real clients. It needs
// redis-server, redis-cli and redis-benchmark 7.0.
package redis

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/harness"
	"github.com/tandemkv/tandem/tests/internal/harness/harnesstest"
)

func TestMain(m *testing.M) { harnesstest.Main(m) }

type cluster struct {
	*harness.Cluster
	redis string
}

func startTandem(t *testing.T, flags ...string) cluster {
	sandbox := harnesstest.Sandbox(t)
	addr, err := sandbox.ReserveAddr(t.Context())
	require.NoError(t, err)
	c, err := sandbox.StartCluster(t.Context(), harness.Config{Slaves: harness.EvenlySpaced(3), MasterFlags: append(flags, "--redis", addr)})
	require.NoError(t, err)
	return cluster{c, addr}
}

func program(t *testing.T, name string) string {
	path, err := exec.LookPath(name)
	require.NoError(t, err, "install Debian's redis-server and redis-tools")
	return path
}

func startRedis(t *testing.T, sandbox *harness.Sandbox) string {
	addr, err := sandbox.ReserveAddr(t.Context())
	require.NoError(t, err)
	host, port, _ := net.SplitHostPort(addr)
	server := sandbox.NewProcess("redis", program(t, "redis-server"),
		"--bind", host, "--port", port, "--dir", sandbox.Dir, "--save", "", "--databases", "1")
	require.NoError(t, server.Start())
	_, err = server.WaitForLine(t.Context(), "Ready to accept connections")
	require.NoError(t, err)
	return addr
}

// reply keeps the type that a client library would hide.
type reply struct {
	kind  byte
	text  string
	items []reply
}

func (r reply) String() string { return fmt.Sprintf("%c%q%v", r.kind, r.text, r.items) }

type conn struct {
	t  *testing.T
	nc net.Conn
	in *bufio.Reader
}

func dial(t *testing.T, addr string) *conn {
	nc, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	t.Cleanup(func() { nc.Close() })
	require.NoError(t, nc.SetDeadline(time.Now().Add(harness.Patience)))
	return &conn{t, nc, bufio.NewReader(nc)}
}

func (c *conn) send(commands ...[]string) {
	var out []byte
	for _, words := range commands {
		out = fmt.Appendf(out, "*%d\r\n", len(words))
		for _, word := range words {
			out = fmt.Appendf(out, "$%d\r\n%s\r\n", len(word), word)
		}
	}
	_, err := c.nc.Write(out)
	require.NoError(c.t, err)
}

func (c *conn) do(words ...string) reply {
	c.send(words)
	return c.read()
}

func (c *conn) read() reply {
	line, err := c.in.ReadString('\n')
	require.NoError(c.t, err)
	r := reply{kind: line[0], text: strings.TrimSuffix(line[1:], "\r\n")}
	switch n, _ := strconv.Atoi(r.text); {
	case n < 0:
	case r.kind == '$', r.kind == '=':
		text := make([]byte, n+2)
		_, err := io.ReadFull(c.in, text)
		require.NoError(c.t, err)
		r.text = string(text[:n])
	case r.kind == '%':
		n *= 2
		fallthrough
	case r.kind == '*', r.kind == '>':
		for range n {
			r.items = append(r.items, c.read())
		}
	}
	return r
}
