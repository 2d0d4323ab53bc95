package slave

import (
	"context"
	"io/fs"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/tandemkv/tandem/internal/kvserver"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tpclog"
)

const metricPrefix = "tandem_slave_"

// logMeter measures a participant's log. Its figures begin anew when the files are reopened.
type logMeter struct {
	seconds, batches prometheus.Histogram

	mu                           sync.Mutex
	prepared, committed, aborted int
	unsynced                     int       // records
	syncing                      int       // calls
	moved                        time.Time // when a sync last ended, or began with none under way
}

func newLogMeter() *logMeter {
	return &logMeter{
		seconds: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: metricPrefix + "sync_duration_seconds", Help: "How long it took to write and sync a batch of the log.",
			Buckets: prometheus.ExponentialBuckets(50e-6, 2, 18),
		}),
		batches: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: metricPrefix + "batch_records", Help: "The log records that one sync covered.",
			Buckets: prometheus.ExponentialBuckets(1, 2, 12),
		}),
	}
}

func (m *logMeter) appended(r *tpclog.Record) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.unsynced++
	switch r.Kind {
	case tpclog.Prepare:
		m.prepared++
	case tpclog.Commit:
		m.committed += len(r.IDs)
	case tpclog.Abort:
		m.aborted += len(r.IDs)
	}
}

// sync syncs log, and measures that unless there is nothing new to write.
func (m *logMeter) sync(log *tpclog.TPCLog) (uint64, error) {
	m.mu.Lock()
	records := m.unsynced
	if records == 0 {
		m.mu.Unlock()
		return log.Sync()
	}
	began := time.Now()
	if m.syncing == 0 {
		m.moved = began
	}
	m.unsynced, m.syncing = 0, m.syncing+1
	m.mu.Unlock()

	position, err := log.Sync()
	took := time.Since(began)
	m.seconds.Observe(took.Seconds())
	m.batches.Observe(float64(records))

	m.mu.Lock()
	defer m.mu.Unlock()
	m.moved, m.syncing = began.Add(took), m.syncing-1
	return position, err
}

// stalled returns for how long syncs have been under way with none ending.
func (m *logMeter) stalled() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.syncing == 0 {
		return 0
	}
	return time.Since(m.moved)
}

func (m *logMeter) operations() map[string]int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return map[string]int{"prepared": m.prepared, "committed": m.committed, "aborted": m.aborted}
}

type handler = func(context.Context, *kvmessage.KVMessage, *kvserver.Room) kvmessage.KVMessage

// counted returns serve with its requests counted.
func counted(registry prometheus.Registerer, serve handler) handler {
	total := promauto.With(registry).NewCounterVec(prometheus.CounterOpts{
		Name: metricPrefix + "requests_total", Help: "Requests at the slave's port outside the link, by operation and outcome.",
	}, []string{"op", "outcome"})
	// A relayed reply has another process's code, so only these become labels.
	known := []kvmessage.Code{
		kvmessage.CodeNotFound, kvmessage.CodeConflict, kvmessage.CodeInvalid, kvmessage.CodeTooLarge,
		kvmessage.CodeFailed, kvmessage.CodeUnknown, link.CodeAgain,
	}
	of := func(op string) map[kvmessage.Code]prometheus.Counter {
		outcomes := map[kvmessage.Code]prometheus.Counter{"": total.WithLabelValues(op, "ok")}
		for _, code := range known {
			outcomes[code] = total.WithLabelValues(op, string(code))
		}
		return outcomes
	}
	read, write, scan, other := of("read"), of("write"), of("scan"), of("other")
	return func(ctx context.Context, req *kvmessage.KVMessage, room *kvserver.Room) kvmessage.KVMessage {
		outcomes := other
		switch req.Type {
		case link.Fetch, kvmessage.GetReq:
			outcomes = read
		case kvmessage.PutReq, kvmessage.DelReq:
			outcomes = write
		case link.Walk, link.List, link.CensusReq:
			outcomes = scan
		}
		reply := serve(ctx, req, room)
		counter := outcomes[reply.Code]
		if counter == nil || reply.Type == kvmessage.Abort {
			counter = outcomes[kvmessage.CodeFailed]
		}
		counter.Inc()
		return reply
	}
}

// collector is a [prometheus.Collector] that looks at a slave when it is scraped. It reads no records.
type collector struct{ *Slave }

// Describe promises nothing, since a participant's metrics are absent while the files are closed.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	gauge := func(name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(metricPrefix+name, help, nil, nil), prometheus.GaugeValue, value)
	}
	truth := map[bool]float64{true: 1}
	gauge("healthy", "1 if the files are open and their syncs make progress.", truth[c.health() == nil])
	gauge("link_up", "1 if the slave has a link to the master.", truth[c.linked.Load()])
	gauge("disk_used_bytes", "The size of the files in the slave's directory.", float64(sizeOfFiles(c.cfg.Dir)))
	var disk syscall.Statfs_t
	if syscall.Statfs(c.cfg.Dir, &disk) == nil {
		gauge("disk_free_bytes", "The space that is left to the slave on its file system.", float64(disk.Bavail)*float64(disk.Bsize))
	}
	p := c.participant.Load()
	if p == nil {
		return
	}
	gauge("operations_in_doubt", "The operations that are prepared and not yet decided.", float64(len(p.inDoubt())))
	gauge("table_bytes", "The size of the committed writes that wait in memory for a checkpoint.", float64(p.store.Tally().Bytes))
	operations := prometheus.NewDesc(metricPrefix+"operations_total", "Prepares and decisions that the slave has logged.", []string{"outcome"}, nil)
	for outcome, n := range p.meter.operations() {
		out <- prometheus.MustNewConstMetric(operations, prometheus.CounterValue, float64(n), outcome)
	}
	out <- p.meter.seconds
	out <- p.meter.batches
}

// sizeOfFiles passes over what it cannot see, such as a segment that is cut meanwhile.
func sizeOfFiles(dir string) (size int64) {
	// With the separator, dir may be a symbolic link.
	_ = filepath.WalkDir(dir+string(filepath.Separator), func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}
