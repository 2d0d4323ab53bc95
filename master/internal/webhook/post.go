package webhook

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/tandemkv/tandem/internal/host"
)

const (
	attemptTimeout = 5 * time.Second
	maxAttempts    = 5
	firstPause     = 500 * time.Millisecond // each further one is twice as long

	idleTimeout = 30 * time.Second
	maxIdle     = 256      // connections
	maxReply    = 32 << 10 // for its header, and again for its body
)

var errTimeout = fmt.Errorf("no answer within %v", attemptTimeout)

// statusError is an answer other than success.
type statusError int

func (e statusError) Error() string { return fmt.Sprintf("the subscriber answered %d", int(e)) }

func (e statusError) final() bool {
	return e < 500 && e != http.StatusRequestTimeout && e != http.StatusTooManyRequests
}

// newClient returns a client that talks only to what dial connects it to: it has no proxy,
// and follows no redirect.
func newClient(dial func(ctx context.Context, network, addr string) (net.Conn, error)) *http.Client {
	return &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			DialContext:            dial,
			TLSHandshakeTimeout:    attemptTimeout,
			IdleConnTimeout:        idleTimeout,
			MaxIdleConns:           maxIdle,
			MaxIdleConnsPerHost:    maxIdle,
			MaxResponseHeaderBytes: maxReply,
			DisableCompression:     true,
		},
	}
}

// dial is a task with a deadline of its own, since net/http lets a dial outlive its request.
func (s *Sender) dial(_ context.Context, _, addr string) (net.Conn, error) {
	s.mu.Lock()
	if s.running.Err() != nil {
		s.mu.Unlock()
		return nil, errStopped
	}
	s.tasks.Add(1)
	s.mu.Unlock()
	defer s.tasks.Done()

	ctx, cancel := host.WithTimeout(s.running, s.clock, attemptTimeout)
	defer cancel()
	return s.guard.dial(ctx, addr)
}

// deliver returns when a message has been accepted or dropped.
func (s *Sender) deliver(url string, m *message) {
	for attempt := 1; s.running.Err() == nil; attempt++ {
		err := s.post(url, m.body)
		status, answered := errors.AsType[statusError](err)
		switch {
		case err == nil:
			s.report.delivered.Inc()
		case errors.Is(err, errForbidden):
			s.report.drop(url, m, forbidden, err)
		case answered && status.final():
			s.report.drop(url, m, rejected, err)
		case attempt == maxAttempts:
			s.report.drop(url, m, failed, err)
		default:
			if host.Sleep(s.running, s.clock, firstPause<<(attempt-1), nil) {
				s.report.retries.Inc()
			}
			continue
		}
		return
	}
	s.report.drop(url, m, stopped, errStopped)
}

func (s *Sender) post(url string, body []byte) error {
	ctx, cancel := host.WithTimeout(s.running, s.clock, attemptTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return withoutURL(err)
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("User-Agent", "tandem")
	reply, err := s.client.Do(req)
	if err != nil {
		if errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
			return errTimeout
		}
		return withoutURL(err)
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusSwitchingProtocols { // its body is the bare connection, which no timeout ends
		_, _ = io.CopyN(io.Discard, reply.Body, maxReply) // only so that the connection can be used again
	}
	if reply.StatusCode/100 != 2 {
		return statusError(reply.StatusCode)
	}
	return nil
}
