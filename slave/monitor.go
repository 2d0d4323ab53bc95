package slave

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/access"
)

// The bounds on the HTTP port.
const (
	maxMonitors      = 64 // connections
	maxMonitorHeader = 16 << 10
	monitorTimeout   = 10 * time.Second
	monitorIdle      = 2 * time.Minute
)

// maxStall is how long syncs may make no progress before the disk counts as hung.
const maxStall = 5 * time.Second

// health returns what is wrong with the slave's own disk.
func (s *Slave) health() error {
	if damage := s.damage.Load(); damage != nil {
		return fmt.Errorf("the files are damaged: %w", *damage)
	}
	switch p := s.participant.Load(); {
	case p == nil || p.life.Err() != nil:
		return errors.New("the files are being reopened")
	case p.meter.stalled() > maxStall:
		return fmt.Errorf("no sync has ended for over %v", maxStall)
	case p.held() > maxStall:
		return fmt.Errorf("writes have waited for a checkpoint for over %v", maxStall)
	}
	return nil
}

// readiness returns why the slave can take no writes.
func (s *Slave) readiness() error {
	if err := s.health(); err != nil || s.cfg.bare() || s.linked.Load() {
		return err
	}
	return errors.New("no link to the master")
}

func probe(check func() error) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if err := check(); err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}

// guarded lets through only the requests that have the role for their path.
func guarded(gate *access.Gate, routes http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		pass := gate.Bearer(r)
		if denial, ok := errors.AsType[access.Denial](pass.Check(access.ForRoute(r.Method, r.URL.Path))); ok {
			w.Header().Set("WWW-Authenticate", access.Challenge)
			http.Error(w, denial.Error(), denial.Status())
			return
		}
		routes.ServeHTTP(w, r)
	}
}

// serveMonitors answers at the HTTP port until ctx ends, and returns when the last handler has.
func (s *Slave) serveMonitors(ctx context.Context, registry *prometheus.Registry) error {
	registry.MustRegister(collector{s}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true}))
	routes.Handle("GET /healthz", probe(s.health))
	routes.Handle("GET /readyz", probe(s.readiness))

	var (
		open       atomic.Int32
		goroutines sync.WaitGroup // one for each connection
	)
	port := &http.Server{
		Handler: guarded(s.cfg.Secure.Gate(), routes), MaxHeaderBytes: maxMonitorHeader,
		ReadTimeout: monitorTimeout, WriteTimeout: monitorTimeout, IdleTimeout: monitorIdle,
		ErrorLog: log.New(s.log.Sample(&zerolog.BurstSampler{Burst: 1, Period: monitorTimeout}), "", 0),
		ConnState: func(conn net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				if goroutines.Add(1); open.Add(1) > maxMonitors {
					conn.Close()
				}
			case http.StateClosed:
				open.Add(-1)
				goroutines.Done()
			}
		},
	}
	defer goroutines.Wait()
	defer port.Close()
	defer context.AfterFunc(ctx, func() { s.monitors.Close() })()
	if err := port.Serve(s.monitors); ctx.Err() == nil {
		return fmt.Errorf("cannot accept HTTP connections: %w", err)
	}
	return nil
}
