package metrics

import (
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/master/internal/roster"
	"github.com/tandemkv/tandem/master/internal/view"
)

// Cluster is what the master knows at one moment, without asking a slave.
type Cluster struct {
	*roster.Snapshot
	Term      uint64
	Replicas  int
	Ready     bool
	Unsettled int
	Cache     view.Stats
}

// shortRanges counts the ranges with fewer replicas, up and in sync, than are wanted.
func (c *Cluster) shortRanges() (n int) {
	for _, rg := range c.Ring.Ranges {
		sound := slices.DeleteFunc(slices.Clone(rg.Replicas), func(r ring.Replica) bool { return !r.InSync || c.Sessions[r.ID] == nil })
		if len(sound) < c.Replicas {
			n++
		}
	}
	return n
}

// Collector is a [prometheus.Collector] that looks at the cluster when it is scraped. It
// finds none on a standby.
type Collector func() *Cluster

// Describe implements [prometheus.Collector]. It promises nothing, as the metrics come and go.
func (Collector) Describe(chan<- *prometheus.Desc) {}

// Collect implements [prometheus.Collector].
func (look Collector) Collect(out chan<- prometheus.Metric) {
	c := look()
	emit := func(kind prometheus.ValueType, name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("tandem_"+name, help, nil, nil), kind, value)
	}
	gauge := func(name, help string, value float64) { emit(prometheus.GaugeValue, name, help, value) }
	const leading = "1 on the master that leads, which alone describes the cluster."
	if c == nil {
		gauge("leading", leading, 0)
		return
	}
	gauge("leading", leading, 1)
	ready := 0.0
	if c.Ready {
		ready = 1
	}
	gauge("ready", "1 if every range takes writes.", ready)
	gauge("term", "The master's term.", float64(c.Term))
	gauge("epoch", "The ring's epoch.", float64(c.Ring.Epoch))
	gauge("slaves", "The slaves in the ring.", float64(len(c.Ring.Members)))
	gauge("slaves_up", "The slaves in the ring that have a link.", float64(len(c.Sessions)))
	gauge("ranges", "The ranges of the ring.", float64(len(c.Ring.Ranges)))
	gauge("ranges_short_of_replicas", "The ranges with fewer replicas up and in sync than --replicas.", float64(c.shortRanges()))
	gauge("operations_unsettled", "The operations whose decision is not yet on every participant's disk.", float64(c.Unsettled))
	gauge("cache_bytes", "The size of what the cache holds.", float64(c.Cache.Bytes))
	emit(prometheus.CounterValue, "cache_hits_total", "Reads of a key that the master answered by itself.", float64(c.Cache.Hits))
	emit(prometheus.CounterValue, "cache_misses_total", "Reads of a key that went to a slave.", float64(c.Cache.Misses))
}
