package master

import (
	"context"
	"net"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/httpdoor"
	"github.com/tandemkv/tandem/master/internal/kvdoor"
	"github.com/tandemkv/tandem/master/internal/metrics"
	"github.com/tandemkv/tandem/master/internal/topics"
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
		metrics.Collector(func() metrics.Cluster { return m.leader.Load().describe() }),
	)
	d.requests = metrics.NewRequests(d.registry)
	d.topics = topics.New(topics.Config{
		Store: func() door.Store { return m.leader.Load().store },
		Allow: m.cfg.WebhookAllow, Host: m.cfg.Host, Registry: d.registry, Log: m.cfg.Log,
	})
	return d
}

// behind returns what gives a door the master of the present term.
func (d *doors) behind(name string) func() door.Master {
	measured := d.requests.Door(name)
	var last atomic.Pointer[door.Master]
	return func() door.Master {
		l, m := d.master.leader.Load(), last.Load()
		if m == nil || m.Cluster != l {
			m = &door.Master{Store: measured(l.store), Feed: l, Cluster: l, Topics: d.topics}
			last.Store(m)
		}
		return *m
	}
}

func (d *doors) cluster() string { return d.master.leader.Load().roster.Snapshot().Ring.Cluster }

func (d *doors) serveKVMessages(ctx context.Context, l net.Listener) {
	cfg, master := &d.master.cfg, d.behind("kvmessage")
	kvserver.Serve(ctx, l, kvserver.Config{
		MaxMessage: max(cfg.limits().Message(), maxTxnMessage),
		Log:        cfg.Log,
		Quick:      func(req, reply *kvmessage.KVMessage) bool { return kvdoor.Quick(master().Store, req, reply) },
		Handle: func(ctx context.Context, req *kvmessage.KVMessage, room *kvserver.Room) kvmessage.KVMessage {
			if req.Type == link.Expect {
				return link.Expectation{Cluster: d.cluster()}.Meet(req)
			}
			return kvdoor.Handle(ctx, master(), req, room)
		},
	})
}

func (d *doors) serveHTTP(ctx context.Context, l net.Listener) error {
	cfg := &d.master.cfg
	name, _, _ := net.SplitHostPort(cfg.HTTP) // it has been listened on
	return httpdoor.Serve(ctx, l, httpdoor.Config{
		Master:  d.behind("http"),
		Limits:  cfg.limits(),
		Cluster: d.cluster(),
		Names:   []string{name, cfg.Advertise},
		Metrics: d.registry,
		Log:     cfg.Log,
	})
}
