// Package metrics describes the master to Prometheus.
package metrics

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
)

// Requests measures what the doors ask of the store.
type Requests struct {
	total   *prometheus.CounterVec
	seconds *prometheus.HistogramVec
}

// NewRequests registers the metrics of requests.
func NewRequests(registry prometheus.Registerer) *Requests {
	auto := promauto.With(registry)
	return &Requests{
		total: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "tandem_requests_total", Help: "Requests to the store, by door, operation and outcome.",
		}, []string{"door", "op", "outcome"}),
		seconds: auto.NewHistogramVec(prometheus.HistogramOpts{
			Name: "tandem_request_duration_seconds", Help: "How long the store took over a request.",
			Buckets: prometheus.ExponentialBuckets(25e-6, 2, 19),
		}, []string{"door", "op"}),
	}
}

// Door returns what measures one door's requests, whichever term's store they go to.
func (r *Requests) Door(name string) func(door.Store) door.Store {
	of := func(op string) *meter {
		m := &meter{seconds: r.seconds.WithLabelValues(name, op), outcomes: map[kvmessage.Code]prometheus.Counter{}}
		for _, code := range []kvmessage.Code{
			"", kvmessage.CodeNotFound, kvmessage.CodeConflict, kvmessage.CodeInvalid, kvmessage.CodeTooLarge, kvmessage.CodeFailed, kvmessage.CodeUnknown,
		} {
			m.outcomes[code] = r.total.WithLabelValues(name, op, cmp.Or(string(code), "ok"))
		}
		return m
	}
	all := &meters{began: time.Now(), read: of("read"), write: of("write"), scan: of("scan"), count: of("count")}
	return func(s door.Store) door.Store { return &store{s, all} }
}

// meter has its series at hand, since looking one up costs more than a cached read.
type meter struct {
	seconds  prometheus.Observer
	outcomes map[kvmessage.Code]prometheus.Counter
}

type meters struct {
	began                    time.Time
	read, write, scan, count *meter
}

// now reads only the monotonic clock, which is half the work of [time.Now].
func (all *meters) now() time.Duration { return time.Since(all.began) }

func (all *meters) observe(m *meter, since time.Duration, err error) {
	var code kvmessage.Code
	if errors.Is(err, kv.ErrNotFound) {
		code = kvmessage.CodeNotFound
	} else if err != nil {
		code = kv.Failure(err).Code
	}
	m.outcomes[code].Inc()
	m.seconds.Observe((all.now() - since).Seconds())
}

func (all *meters) observeRead(since time.Duration, record kv.Record, err error) {
	if err == nil && !record.Exists() {
		err = kv.ErrNotFound
	}
	all.observe(all.read, since, err)
}

type store struct {
	inner door.Store
	*meters
}

func (s *store) Peek(key kv.Key) (kv.Record, bool) {
	since := s.now()
	record, known := s.inner.Peek(key)
	if known {
		s.observeRead(since, record, nil)
	}
	return record, known
}

func (s *store) Get(ctx context.Context, key kv.Key) (kv.Record, error) {
	since := s.now()
	record, err := s.inner.Get(ctx, key)
	s.observeRead(since, record, err)
	return record, err
}

func (s *store) GetMany(ctx context.Context, keys []kv.Key) ([]kv.Record, error) {
	since := s.now()
	records, err := s.inner.GetMany(ctx, keys)
	s.observe(s.read, since, err)
	return records, err
}

func (s *store) Commit(ctx context.Context, txn kv.Txn) (kv.Stamp, error) {
	since := s.now()
	version, err := s.inner.Commit(ctx, txn)
	s.observe(s.write, since, err)
	return version, err
}

func (s *store) Scan(ctx context.Context, q kvmessage.Query) (kv.Page, error) {
	since := s.now()
	page, err := s.inner.Scan(ctx, q)
	s.observe(s.scan, since, err)
	return page, err
}

func (s *store) Count(ctx context.Context, q kvmessage.Query) (int64, error) {
	since := s.now()
	keys, err := s.inner.Count(ctx, q)
	s.observe(s.count, since, err)
	return keys, err
}
