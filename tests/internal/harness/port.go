package harness

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os/exec"
	"strconv"
	"sync"
)

// Ports come from below the range that kernels hand out by themselves, so that
// no outgoing connection takes the port of a server that is down for a moment.
const (
	firstPort    = 12_000
	lastPort     = 32_000
	portAttempts = 100
)

// forking keeps a port's trial listener apart from the birth of any child, which
// would hold a copy of it, and so the port, until it had loaded its program.
var forking sync.Mutex

func start(cmd *exec.Cmd) error {
	forking.Lock()
	defer forking.Unlock()
	return cmd.Start()
}

func run(cmd *exec.Cmd) error {
	if err := start(cmd); err != nil {
		return err
	}
	return cmd.Wait()
}

// reservePort finds a free TCP address on loopback. The claim on it is the UDP
// port of the same number: every harness on the machine respects that, no server
// is in its way, and the kernel drops it if its holder dies.
func reservePort(ctx context.Context) (addr string, claim io.Closer, err error) {
	var config net.ListenConfig
	for range portAttempts {
		addr = net.JoinHostPort("127.0.0.1", strconv.Itoa(firstPort+rand.IntN(lastPort-firstPort)))
		if claim, err = config.ListenPacket(ctx, "udp", addr); err != nil {
			continue
		}
		if err = tryListening(ctx, addr); err == nil {
			return addr, claim, nil
		}
		_ = claim.Close()
	}
	return "", nil, fmt.Errorf("no free port on loopback: %w", err)
}

func tryListening(ctx context.Context, addr string) error {
	forking.Lock()
	defer forking.Unlock()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	return listener.Close()
}
