// Package webhook posts notifications to URLs. Each URL has a queue, and a goroutine for as
// long as that is not empty, so it gets its messages in order and delays no other.
package webhook

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/host"
)

// MaxContent is such that a message fits a queue even with every byte escaped.
const MaxContent = 1 << 20

const (
	maxQueueMessages = 10_000
	maxQueueBytes    = 16 << 20
	maxTotalBytes    = 128 << 20 // a body counts once, however many queues it is in
	maxQueues        = 1024

	messageOverhead = 96 // about what a queue spends on a message besides its body
)

var (
	errStopped    = errors.New("the master is stopping")
	errQueueFull  = errors.New("the subscriber is too far behind")
	errNoRoom     = errors.New("the queues together are full, and this is the longest")
	errManyQueues = errors.New("too many subscribers have messages waiting")
)

// Config is what a Sender works with.
type Config struct {
	Allow    []netip.Prefix // the addresses that may be reached though they are not public
	Resolver Resolver       // nil for the system's
	Host     host.Host
	Registry prometheus.Registerer
	Log      zerolog.Logger
}

// Sender is safe for concurrent use.
type Sender struct {
	guard  guard
	clock  host.Clock
	client *http.Client
	report *report
	lastID atomic.Int64

	running context.Context // is ended under mu, and then tasks gains no more
	stop    context.CancelFunc
	tasks   sync.WaitGroup

	mu     sync.Mutex
	queues map[string]*queue
	bytes  int
}

// message is shared among queues. Only its count of them changes, under the Sender's mu.
type message struct {
	topic  string
	body   []byte
	queues int
}

func (m *message) size() int { return len(m.topic) + len(m.body) + messageOverhead }

// cost returns the memory that putting m in one more queue takes.
func (m *message) cost() int {
	if m.queues > 0 {
		return messageOverhead
	}
	return m.size()
}

// queue is the messages for one URL. The first is being posted.
type queue struct {
	url      string
	messages []*message
	bytes    int
}

// New returns a Sender, on which the caller must call Run.
func New(cfg Config) *Sender {
	if cfg.Resolver == nil {
		cfg.Resolver = net.DefaultResolver
	}
	s := &Sender{
		guard:  guard{allow: cfg.Allow, resolver: cfg.Resolver, host: cfg.Host},
		clock:  cfg.Host.Clock,
		report: newReport(cfg),
		queues: map[string]*queue{},
	}
	s.client = newClient(s.dial)
	s.running, s.stop = context.WithCancel(context.Background())
	// Counting from the time keeps a new master from repeating the last one's IDs, and in
	// microseconds they still fit the integers of JavaScript.
	s.lastID.Store(s.clock.Now().UnixMicro())
	return s
}

// Check returns why nothing could be posted to a URL, if its text alone shows that.
func (s *Sender) Check(url string) error { return s.guard.checkURL(url) }

// Run returns when ctx has ended, and all posting with it. What is still queued is dropped.
func (s *Sender) Run(ctx context.Context) {
	<-ctx.Done()
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.tasks.Wait()
	s.client.CloseIdleConnections()
}

// Send queues a notification for each URL, or drops it for those that have no room.
// It fails only once the Sender has stopped.
func (s *Sender) Send(topic, content string, urls []string) error {
	if len(urls) == 0 {
		return nil
	}
	body, err := json.Marshal(struct {
		Method string    `json:"method"`
		Params [2]string `json:"params"`
		ID     int64     `json:"id"`
	}{"notify", [2]string{topic, content}, s.lastID.Add(1)})
	if err != nil {
		return err
	}
	m := &message{topic: topic, body: body}

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running.Err() != nil {
		return errStopped
	}
	for _, url := range urls {
		if err := s.enqueue(url, m); err != nil {
			s.report.drop(url, m, overflow, err)
		}
	}
	return nil
}

func (s *Sender) enqueue(url string, m *message) error {
	q, served := s.queues[url]
	if !served {
		q = &queue{url: url}
	}
	switch {
	case !served && len(s.queues) == maxQueues:
		return errManyQueues
	case len(q.messages) == maxQueueMessages, q.bytes+m.size() > maxQueueBytes:
		return errQueueFull
	}
	// The longest queue makes room, so that dead subscribers cannot crowd out live ones.
	for s.bytes+m.cost() > maxTotalBytes {
		longest := s.longest()
		if longest == nil || longest.bytes <= q.bytes {
			return errNoRoom
		}
		last := len(longest.messages) - 1
		s.report.drop(longest.url, s.release(longest, last), overflow, errNoRoom)
		longest.messages = longest.messages[:last]
	}
	q.messages = append(q.messages, m)
	q.bytes, s.bytes = q.bytes+m.size(), s.bytes+m.cost()
	m.queues++
	s.report.queued.Inc()
	if !served {
		s.queues[url] = q
		s.tasks.Go(func() { s.serve(q, m) })
	}
	return nil
}

// longest returns the queue with the most bytes among those that have a message to spare.
func (s *Sender) longest() (longest *queue) {
	for _, q := range s.queues {
		if len(q.messages) > 1 && (longest == nil || q.bytes > longest.bytes) {
			longest = q
		}
	}
	return longest
}

// release takes the message out of a place, which the caller then cuts off the queue.
func (s *Sender) release(q *queue, i int) *message {
	m := q.messages[i]
	q.messages[i] = nil
	m.queues--
	q.bytes, s.bytes = q.bytes-m.size(), s.bytes-m.cost()
	s.report.queued.Dec()
	return m
}

// serve posts a queue's messages, from its first, until it is empty.
func (s *Sender) serve(q *queue, first *message) {
	for m := first; m != nil; m = s.advance(q) {
		s.deliver(q.url, m)
	}
}

// advance removes a queue's first message and returns the next, or ends the queue.
func (s *Sender) advance(q *queue) *message {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.release(q, 0)
	if q.messages = q.messages[1:]; len(q.messages) == 0 {
		delete(s.queues, q.url)
		return nil
	}
	return q.messages[0]
}
