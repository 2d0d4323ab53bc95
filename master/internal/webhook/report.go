package webhook

import (
	"net/url"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/host"
)

// In each period the log gets one line for a URL and a reason, and only so many in all.
const (
	logPeriod   = time.Minute
	maxLogLines = 20
)

// reason is why a message was dropped.
type reason string

const (
	overflow  reason = "overflow"
	failed    reason = "failed"
	rejected  reason = "rejected"
	forbidden reason = "forbidden"
	stopped   reason = "stopped"
)

// report tells the operator what became of the messages.
type report struct {
	delivered, retries prometheus.Counter
	queued             prometheus.Gauge
	dropped            *prometheus.CounterVec
	log                zerolog.Logger
	clock              host.Clock

	mu     sync.Mutex
	total  int64
	since  time.Time
	logged map[complaint]bool
}

type complaint struct {
	url string
	why reason
}

func newReport(cfg Config) *report {
	auto := promauto.With(cfg.Registry)
	r := &report{
		delivered: auto.NewCounter(prometheus.CounterOpts{
			Name: "tandem_webhook_delivered_total", Help: "Messages that a subscriber has accepted.",
		}),
		retries: auto.NewCounter(prometheus.CounterOpts{
			Name: "tandem_webhook_retries_total", Help: "Attempts to post a message, other than the first.",
		}),
		queued: auto.NewGauge(prometheus.GaugeOpts{
			Name: "tandem_webhook_queued_messages", Help: "Messages that are waiting for a subscriber, or being posted.",
		}),
		dropped: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "tandem_webhook_dropped_total", Help: "Messages to a subscriber that were given up, by reason.",
		}, []string{"reason"}),
		log: cfg.Log, clock: cfg.Host.Clock, logged: map[complaint]bool{},
	}
	for _, why := range []reason{overflow, failed, rejected, forbidden, stopped} {
		r.dropped.WithLabelValues(string(why)) // a series that begins at zero shows its first increase
	}
	return r
}

func (r *report) drop(to string, m *message, why reason, cause error) {
	r.dropped.WithLabelValues(string(why)).Inc()
	total, news := r.note(complaint{to, why})
	if !news {
		return
	}
	line := r.log.Warn().Str("topic", m.topic)
	if u, err := url.Parse(to); err == nil {
		line = line.Str("host", u.Host) // the rest of a URL may be a secret
	}
	line.Str("reason", string(why)).Err(cause).Int64("total", total).Msg("webhook message dropped")
}

// note counts a drop, and reports whether it deserves a line.
func (r *report) note(c complaint) (total int64, news bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.total++
	if now := r.clock.Now(); now.Sub(r.since) >= logPeriod {
		r.since = now
		clear(r.logged)
	}
	if news = !r.logged[c] && len(r.logged) < maxLogLines; news {
		r.logged[c] = true
	}
	return r.total, news
}
