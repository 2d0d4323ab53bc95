package webhook

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/host"
)

// The addresses that are public here exist only in a world.
const (
	publicIP = "11.0.0.1"
	site     = "http://" + publicIP
)

const hang = 0 // in place of a status

type post struct {
	*http.Request
	body   string
	Params [2]string
	ID     int64
}

// world is a Sender with a network, a resolver and subscribers, all in memory.
type world struct {
	host.Network
	*Sender
	t        *testing.T
	registry *prometheus.Registry
	shutDown func()

	mu     sync.Mutex
	names  map[string][]string
	silent string // the address that leaves dials unanswered
	answer func(post) (status int)
	dialed []string
	posts  []post
	log    bytes.Buffer
}

func inWorld(t *testing.T, allow []string, test func(t *testing.T, w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{t: t, registry: prometheus.NewRegistry(), names: map[string][]string{}}
		w.answer = func(p post) int {
			if strings.HasPrefix(p.URL.Path, "/hang") {
				return hang
			}
			return http.StatusOK
		}
		cfg := Config{Resolver: w, Host: host.Host{Net: w}.OrReal(), Registry: w.registry, Log: zerolog.New(zerolog.SyncWriter(&w.log))}
		for _, prefix := range allow {
			cfg.Allow = append(cfg.Allow, netip.MustParsePrefix(prefix))
		}
		w.Sender = New(cfg)
		ctx, cancel := context.WithCancel(t.Context())
		var running sync.WaitGroup
		running.Go(func() { w.Run(ctx) })
		w.shutDown = func() { cancel(); running.Wait() }
		defer w.shutDown()
		test(t, w)
	})
}

func (w *world) LookupNetIP(_ context.Context, _, name string) (addrs []netip.Addr, _ error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, text := range w.names[name] {
		addrs = append(addrs, netip.MustParseAddr(text))
	}
	if addrs == nil {
		return nil, errors.New("no such host")
	}
	return addrs, nil
}

func (w *world) resolve(name string, addrs ...string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.names[name] = addrs
}

func (w *world) Dial(ctx context.Context, addr string) (net.Conn, error) {
	w.mu.Lock()
	w.dialed = append(w.dialed, addr)
	w.mu.Unlock()
	if addr == w.silent {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	near, far := net.Pipe()
	go w.subscriber(far)
	return near, nil
}

func (w *world) subscriber(conn net.Conn) {
	defer conn.Close()
	for reader := bufio.NewReader(conn); ; {
		req, err := http.ReadRequest(reader)
		if err != nil {
			return
		}
		body, err := io.ReadAll(req.Body)
		p := post{Request: req, body: string(body)}
		if err != nil || json.Unmarshal(body, &struct {
			Params *[2]string
			ID     *int64
		}{&p.Params, &p.ID}) != nil {
			return
		}
		w.mu.Lock()
		w.posts = append(w.posts, p)
		status := w.answer(p)
		w.mu.Unlock()
		switch status {
		case hang:
		case http.StatusSwitchingProtocols:
			fmt.Fprint(conn, "HTTP/1.1 101 X\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		default:
			fmt.Fprintf(conn, "HTTP/1.1 %d X\r\nLocation: /elsewhere\r\nContent-Length: 2\r\n\r\n{}", status)
		}
	}
}

// send returns when all that can happen without time passing has happened.
func (w *world) send(content string, urls ...string) {
	w.t.Helper()
	require.NoError(w.t, w.Send("news", content, urls))
	synctest.Wait()
}

func (w *world) pass(d time.Duration) {
	host.Sleep(w.t.Context(), w.clock, d, nil)
	synctest.Wait()
}

func (w *world) dials() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.dialed)
}

func (w *world) received(path string) (contents []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, p := range w.posts {
		if p.URL.Path == path {
			contents = append(contents, p.Params[1])
		}
	}
	return contents
}

// metrics returns those that are not zero, the drops under their reasons.
func (w *world) metrics() map[string]int {
	families, err := w.registry.Gather()
	require.NoError(w.t, err)
	values := map[string]int{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			name := strings.TrimPrefix(family.GetName(), "tandem_webhook_")
			for _, label := range m.GetLabel() {
				name = label.GetValue()
			}
			if value := m.GetCounter().GetValue() + m.GetGauge().GetValue(); value != 0 {
				values[name] = int(value)
			}
		}
	}
	return values
}
