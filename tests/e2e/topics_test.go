package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

const loopbackWebhooks = "--webhook-allow=127.0.0.0/8,::1/128"

// subscriber is a web server that takes the messages of the topic "news".
type subscriber struct {
	*httptest.Server
	t *testing.T

	mu       sync.Mutex
	contents []string
}

// newSubscriber returns one that answers at once or, if it hangs, never.
func newSubscriber(t *testing.T, hangs bool) *subscriber {
	s := &subscriber{t: t}
	s.Server = httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var call struct {
			Method string
			Params [2]string
		}
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&call))
		assert.Equal(t, "POST notify news", r.Method+" "+call.Method+" "+call.Params[0])
		assert.Positive(t, r.ContentLength)
		s.mu.Lock()
		s.contents = append(s.contents, call.Params[1])
		s.mu.Unlock()
		if hangs {
			<-t.Context().Done()
		}
	}))
	t.Cleanup(s.Close)
	return s
}

// await returns all that has come, once that is at least n messages.
func (s *subscriber) await(n int) (contents []string) {
	s.t.Helper()
	require.NoError(s.t, harness.Until(s.t.Context(), func(context.Context) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if contents = slices.Clone(s.contents); len(contents) < n {
			return fmt.Errorf("%d of %d messages have come", len(contents), n)
		}
		return nil
	}))
	return contents
}

func TestTwoSubscribersGetAThousandMessagesInOrderWhileAThirdHangs(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2, loopbackWebhooks)
	hanging, first, second := newSubscriber(t, true), newSubscriber(t, false), newSubscriber(t, false)
	for _, s := range []*subscriber{hanging, first, second} {
		require.NoError(t, c.kv.Subscribe(t.Context(), "news", s.URL))
	}
	var want []string
	for i := range 1000 {
		want = append(want, strconv.Itoa(i))
		require.NoError(t, c.kv.Publish(t.Context(), "news", want[i]))
	}
	require.Equal(t, want, first.await(len(want)))
	require.Equal(t, want, second.await(len(want)))
	require.Equal(t, "0", hanging.await(1)[0])

	require.NoError(t, c.Master.Stop(t.Context()))
	require.Contains(t, c.Master.Log(), "webhook message dropped")
}

func TestConcurrentSubscriptionsSurviveARestartAndTheReplacementOfEverySlave(t *testing.T) {
	t.Parallel()
	c := startLive(t, 2, loopbackWebhooks)
	s := newSubscriber(t, false)
	var want []string
	var group errgroup.Group
	for i := range callers {
		url := fmt.Sprint(s.URL, "/", i)
		want = append(want, url)
		group.Go(func() error { return c.kv.Subscribe(t.Context(), "news", url) })
	}
	require.NoError(t, group.Wait())

	harness.Kill(c.Servers()...)
	c.revive()
	for _, old := range slices.Clone(c.Slaves) {
		c.join("--name=after-" + old.Name)
		c.lose(old)
	}
	c.restartMaster()

	urls, err := c.kv.Subscribers(t.Context(), "news")
	require.NoError(t, err)
	require.ElementsMatch(t, want, urls)
	require.NoError(t, c.kv.Publish(t.Context(), "news", "still here"))
	require.Equal(t, slices.Repeat([]string{"still here"}, callers), s.await(callers))
}

func TestSubscriptionsDoNotShowAmongKeys(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2, loopbackWebhooks)
	watcher, err := c.kv.Watch(t.Context(), "")
	require.NoError(t, err)
	url := newSubscriber(t, false).URL
	require.NoError(t, c.kv.Subscribe(t.Context(), "news", url))
	require.NoError(t, c.kv.Subscribe(t.Context(), "gone", url))
	require.NoError(t, c.kv.Unsubscribe(t.Context(), "gone", url))
	_, err = c.kv.Get(t.Context(), "news")
	require.ErrorIs(t, err, client.ErrNotFound)
	want := c.write(records{"key": []byte("value")})

	event, err := watcher.Next(t.Context())
	require.NoError(t, err)
	require.Len(t, event.Changes, 1)
	require.Equal(t, "key", event.Changes[0].Key)
	for _, command := range []string{"scan", "scan --reverse", "first", "last"} {
		require.Equal(t, "key\n", c.succeed(strings.Fields(command)...), command)
	}
	require.Equal(t, "1\n", c.succeed("count"))
	c.requireHeld(want)
	c.succeed("verify")
}

func TestTheCLIPublishesAndSubscribes(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2, loopbackWebhooks)
	s := newSubscriber(t, false)
	require.Empty(t, c.succeed("subscribers", "news"))
	require.Empty(t, c.succeed("subscribe", "news", s.URL))
	require.Empty(t, c.succeed("subscribe", "news", s.URL, "--addr", c.Slaves[0].Addr))
	require.Equal(t, s.URL+"\n", c.succeed("subscribers", "news"))
	want := []string{"-5", "", "<é>\r\n\x01"}
	for _, content := range want {
		require.Empty(t, c.succeed("publish", "news", content))
	}
	require.Equal(t, want, s.await(len(want)))

	requireComplaint(t, c.kvclient("publish", "news", "\xff"), 3, "UTF-8")
	requireComplaint(t, c.kvclient("subscribe", "news", "news.txt"), 3, "http://")
	require.Empty(t, c.succeed("unsubscribe", "news", s.URL))
	requireComplaint(t, c.kvclient("unsubscribe", "news", s.URL), 1, "no such subscriber")
	require.JSONEq(t, `{"subscribers":[]}`, c.succeed("subscribers", "news", "--json"))
}
