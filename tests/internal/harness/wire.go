package harness

import (
	"context"
	"net"
	"sync"
)

// wire carries one master's connections to another. Unlike a [Proxy] it knows
// nothing of the bytes, which are Raft's.
type wire struct {
	listener net.Listener
	stop     context.CancelFunc
	workers  sync.WaitGroup
	ends     [2]*Master // the caller and the target
}

func (s *Sandbox) newWire(ctx context.Context, caller, target *Master) (addr string, _ error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	w := &wire{listener: listener, stop: stop, ends: [2]*Master{caller, target}}
	w.workers.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			w.workers.Go(func() { w.serve(ctx, conn) })
		}
	})
	s.own(w)
	return listener.Addr().String(), nil
}

// Close ends the wire and its connections.
func (w *wire) Close() error {
	w.stop()
	err := w.listener.Close()
	w.workers.Wait()
	return err
}

func (w *wire) serve(ctx context.Context, caller net.Conn) {
	defer func() { _ = caller.Close() }()
	w.awaitWhole(ctx)
	target, err := new(net.Dialer).DialContext(ctx, "tcp", w.ends[1].Peer)
	if err != nil {
		return
	}
	ctx, cut := context.WithCancel(ctx)
	defer cut()
	for _, way := range [][2]net.Conn{{caller, target}, {target, caller}} {
		w.workers.Go(func() {
			defer cut()
			w.pump(ctx, way[0], way[1])
		})
	}
	<-ctx.Done()
	_ = target.Close()
}

func (w *wire) pump(ctx context.Context, from, to net.Conn) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		w.awaitWhole(ctx)
		if _, lost := to.Write(buffer[:n]); err != nil || lost != nil {
			return
		}
	}
}

// awaitWhole waits while either end is partitioned.
func (w *wire) awaitWhole(ctx context.Context) {
	for _, end := range w.ends {
		if healed := end.partition.Load(); healed != nil {
			select {
			case <-*healed:
			case <-ctx.Done():
			}
		}
	}
}
