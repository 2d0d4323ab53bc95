package master

import (
	"context"
	"net"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/httpdoor"
	"github.com/tandemkv/tandem/master/internal/kvdoor"
	"github.com/tandemkv/tandem/master/internal/metrics"
	"github.com/tandemkv/tandem/master/internal/redisdoor"
	"github.com/tandemkv/tandem/master/internal/topics"
)

const (
	maxTxnMessage = 2 * kv.MaxOperationBytes // admits the largest operation, in base64

	reroutePause = 20 * time.Millisecond
)

// doors is what the front doors share, and what outlives a term.
type doors struct {
	master   *TPCMaster
	registry *prometheus.Registry
	requests *metrics.Requests
	topics   *topics.Topics
}

func newDoors(m *TPCMaster) *doors {
	d := &doors{master: m, registry: prometheus.NewRegistry()}
	d.registry.MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		metrics.Collector(func() *metrics.Cluster {
			if l := m.ways.leader.Load(); l != nil {
				return new(l.describe())
			}
			return nil
		}),
	)
	d.requests = metrics.NewRequests(d.registry)
	d.topics = topics.New(topics.Config{Allow: m.cfg.WebhookAllow, Host: m.cfg.plain, Registry: d.registry, Log: m.cfg.Log})
	return d
}

// entrance is what is behind one door, term after term.
type entrance struct {
	*doors
	measured func(door.Store) door.Store
	last     atomic.Pointer[door.Master]
}

func (d *doors) entrance(name string) *entrance {
	return &entrance{doors: d, measured: d.requests.Door(name)}
}

func (e *entrance) to(l *leader) *door.Master {
	m := e.last.Load()
	if m == nil || m.Cluster != l {
		m = &door.Master{
			ID: l.roster.Snapshot().Ring.Cluster, Store: e.measured(l.served), Feed: l, Cluster: l, Backups: l, Topics: e.topics.In(l.served),
		}
		e.last.Store(m)
	}
	return m
}

// find is a [door.Find].
func (e *entrance) find(ctx context.Context) (door.Way, error) {
	switch l, r := e.master.ways.await(ctx); {
	case l != nil:
		return door.Way{Master: e.to(l), Life: l.life}, nil
	case r != nil:
		return door.Way{Leader: r.Master, Life: r.life}, nil
	}
	return door.Way{}, e.master.vacancy()
}

func (d *doors) serveKVMessages(ctx context.Context, l net.Listener) {
	cfg, e := &d.master.cfg, d.entrance("kvmessage")
	kvserver.Serve(ctx, l, kvserver.Config{
		MaxMessage: max(cfg.limits().Message(), maxTxnMessage),
		Log:        cfg.Log,
		Gate:       cfg.Secure.Gate(),
		Handle:     e.handleKVMessage,
		Quick: func(req, reply *kvmessage.KVMessage) bool {
			l := d.master.ways.leader.Load()
			return l != nil && kvdoor.Quick(e.to(l).Store, req, reply)
		},
	})
}

// handleKVMessage has whichever master leads answer a request. If that one stops leading,
// and the request has certainly had no effect, the next gets it.
func (e *entrance) handleKVMessage(ctx context.Context, req *kvmessage.KVMessage, room *kvserver.Room) kvmessage.KVMessage {
	m := e.master
	if cluster := m.ways.cluster.Load(); req.Type == link.Expect && cluster != nil {
		return link.Expectation{Cluster: *cluster}.Meet(req)
	}
	if req.Type == kvmessage.LeaderReq {
		return m.answerLeaderReq()
	}
	for deadline := (time.Time{}); ; {
		var reply kvmessage.KVMessage
		var again bool
		switch l, r := m.ways.await(ctx); {
		case l != nil:
			reply = kvdoor.Handle(ctx, *e.to(l), req, room)
			again = reply.Code == kvmessage.CodeFailed && m.ways.leader.Load() != l
		case r != nil:
			reply, again = r.Pass(ctx, req, room)
		default:
			reply = kv.Failure(m.vacancy())
			reply.Mode = kvmessage.ModeLeaderless
		}
		if !again {
			return reply
		}
		now := m.cfg.Host.Clock.Now()
		if deadline.IsZero() {
			deadline = now.Add(min(m.cfg.OpTimeout, maxVacancy))
		}
		if now.After(deadline) || !host.Sleep(ctx, m.cfg.Host.Clock, reroutePause, nil) {
			return reply
		}
	}
}

func (d *doors) serveRedis(ctx context.Context, l net.Listener) {
	cfg := &d.master.cfg
	redisdoor.Serve(ctx, l, redisdoor.Config{
		Find: d.entrance("redis").find, Dial: cfg.Host.Net.Dial, Gate: cfg.Secure.Gate(),
		Limits: cfg.limits(), Clock: cfg.Host.Clock, Log: cfg.Log,
	})
}

func (d *doors) serveHTTP(ctx context.Context, l net.Listener) error {
	cfg := &d.master.cfg
	name, _, _ := net.SplitHostPort(cfg.HTTP) // it has been listened on
	return httpdoor.Serve(ctx, l, httpdoor.Config{
		Find:    d.entrance("http").find,
		Dial:    cfg.Host.Net.Dial,
		Gate:    cfg.Secure.Gate(),
		Limits:  cfg.limits(),
		Names:   []string{name, cfg.Advertise},
		Metrics: d.registry,
		Log:     cfg.Log,
	})
}
