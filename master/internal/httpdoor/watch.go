package httpdoor

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"time"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
)

const (
	// pace lets a busy stream's changes gather, so that it costs a write to its socket
	// for each batch and not for each commit.
	pace      = 25 * time.Millisecond
	heartbeat = 5 * time.Second
	roomRetry = 250 * time.Millisecond
)

// change is what `kvclient watch --json` prints on a line.
type change struct {
	Op          string    `json:"op"`
	Key         *string   `json:"key,omitempty"`
	KeyBase64   []byte    `json:"key_base64,omitempty"`
	Value       *string   `json:"value,omitempty"`
	ValueBase64 []byte    `json:"value_base64,omitempty"`
	Version     uint64    `json:"version,omitempty,string"`
	Expires     time.Time `json:"expires,omitzero"`
}

func newChange(w kv.Write) change {
	c := change{Op: "del", Version: uint64(w.Version)}
	if c.Key, c.KeyBase64 = textOrBytes([]byte(w.Key.Name())); w.Exists() {
		c.Op = "put"
		c.Value, c.ValueBase64 = textOrBytes(w.Value)
	}
	if w.Expires != 0 {
		c.Expires = time.UnixMilli(w.Expires).UTC()
	}
	return c
}

// bookmark is an event's ID: all that is needed to go on right after that event.
type bookmark struct {
	scope  string // tells it from the ID of another cluster or prefix
	cursor kv.Stamp
	sent   uint // transactions after cursor, since the feed gives one only for a whole page
}

const bookmarkFormat = "%8s-%d-%d"

func (b bookmark) String() string { return fmt.Sprintf(bookmarkFormat, b.scope, b.cursor, b.sent) }

// resume moves to id, and reports whether it is one of this scope.
func (b *bookmark) resume(id string) bool {
	var last bookmark
	_, err := fmt.Sscanf(id, bookmarkFormat, &last.scope, &last.cursor, &last.sent)
	if err != nil || last.String() != id || last.scope != b.scope || last.cursor == 0 {
		return false
	}
	*b = last
	return true
}

// stream is a watch as server-sent events.
type stream struct {
	*server
	permitted func() error
	feed      door.Feed
	prefix    kv.Key
	at        bookmark
	out       http.ResponseWriter // keeps a failure to write for the next flush to report
	conn      *http.ResponseController
	spoke     time.Time
}

// watch fixes where the stream begins before it answers, so that a scan which begins
// after the headers have arrived leaves no hole.
func (c *call) watch(ctx context.Context) (reply, error) {
	query, err := c.query("prefix")
	if err != nil {
		return reply{}, err
	}
	if len(query.Get("prefix")) > c.Limits.Key {
		return reply{}, kv.ErrKeyTooLarge
	}
	s := &stream{server: c.server, permitted: c.permitted, feed: c.master, prefix: kv.Users + kv.Key(query.Get("prefix"))}
	s.at.scope = fmt.Sprintf("%.4x", sha256.Sum256([]byte(c.master.ID+string(s.prefix))))
	if !c.streams.TryAcquire(1) {
		return reply{}, errStreams
	}
	var first kv.Changes
	if id := c.request.Header.Get("Last-Event-ID"); !s.at.resume(id) {
		if first, err = c.master.Watch(ctx, s.prefix, 0); err != nil {
			c.streams.Release(1)
			return reply{}, err
		}
		s.at.cursor, first.Gap = first.Cursor, id != ""
	}
	answer := reply{stream: func(w http.ResponseWriter) {
		defer c.streams.Release(1)
		reading, stop := context.WithCancel(c.request.Context())
		defer stop()
		defer context.AfterFunc(ctx, stop)()
		if s.out, s.conn = w, http.NewResponseController(w); c.request.Method != http.MethodHead {
			s.run(reading, first.Gap)
		}
	}}
	return answer.with("Content-Type", "text/event-stream").with("X-Accel-Buffering", "no"), nil
}

func (s *stream) run(ctx context.Context, gap bool) {
	err := s.say(func() {
		if fmt.Fprint(s.out, "retry: 1000\n"); gap {
			s.gap()
		} else {
			s.mark()
		}
	})
	for err == nil && ctx.Err() == nil {
		changes, failure := s.feed.Watch(ctx, s.prefix, s.at.cursor)
		if failure = cmp.Or(s.permitted(), failure); failure != nil {
			// Heartbeats would claim that nothing has changed, which is not known.
			_ = s.say(func() { fmt.Fprintf(s.out, ": the stream ends: %q\n\n", reason(failure)) })
			return
		}
		var pause time.Duration
		if pause, err = s.relay(changes); err == nil && time.Since(s.spoke) >= heartbeat {
			err = s.say(s.mark)
		}
		if pause > 0 {
			select {
			case <-time.After(pause):
			case <-ctx.Done():
			}
		}
	}
}

// relay sends a page of the feed, and returns how long to wait before asking for the next.
func (s *stream) relay(changes kv.Changes) (pause time.Duration, _ error) {
	if changes.Gap {
		s.at.cursor, s.at.sent = changes.Cursor, 0
		return pace, s.say(s.gap)
	}
	repeated := min(s.at.sent, uint(len(changes.Operations)))
	fresh, end := changes.Operations[repeated:], bookmark{s.at.scope, changes.Cursor, s.at.sent - repeated}
	if len(fresh) == 0 {
		s.at = end
		return 0, nil
	}
	var size, text int
	for _, writes := range fresh {
		for _, w := range writes {
			size, text = size+w.Size(), text+textSize(w.Value)
		}
	}
	unread := room{budget: s.streamed}
	defer unread.release()
	if unread.take(min(size+text, maxStreamed)) != nil {
		return roomRetry, nil // the feed has the page later too, or else a gap
	}
	if size < kv.MaxPageBytes { // otherwise the stream is behind
		pause = pace
	}
	return pause, s.say(func() {
		for i, writes := range fresh {
			if s.at.sent++; i == len(fresh)-1 {
				s.at = end
			}
			s.transaction(writes)
		}
	})
}

// say sends what write writes, and fails if the peer does not read it in time.
func (s *stream) say(write func()) error {
	s.spoke = time.Now()
	if err := s.conn.SetWriteDeadline(s.spoke.Add(transferTimeout)); err != nil {
		return err
	}
	write()
	return s.conn.Flush()
}

// mark gives the peer its place without an event.
func (s *stream) mark() { fmt.Fprintf(s.out, "id: %s\n\n", s.at) }

// gap is an event of the same type as changes, so that no listener can fail to get it.
func (s *stream) gap() { fmt.Fprintf(s.out, "id: %s\ndata: [{\"op\":\"gap\"}]\n\n", s.at) }

func (s *stream) transaction(writes []kv.Write) {
	fmt.Fprintf(s.out, "id: %s\ndata: [", s.at)
	for i, w := range writes {
		line := encode(newChange(w))
		if line[len(line)-1] = ','; i == len(writes)-1 {
			line[len(line)-1] = ']'
		}
		_, _ = s.out.Write(line)
	}
	fmt.Fprint(s.out, "\n\n")
}
