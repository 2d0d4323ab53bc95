package webhook

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func numberedURLs(path string, n int) (urls []string) {
	for i := range n {
		urls = append(urls, fmt.Sprint(site, path, i))
	}
	return urls
}

func TestASubscriberGetsANotifyCall(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.send("\"é\"\n", "http://me:secret@"+publicIP+"/a?b=c")
		require.Len(t, w.posts, 1)
		p := w.posts[0]
		assert.Equal(t, "POST /a?b=c", p.Method+" "+p.RequestURI)
		assert.Equal(t, fmt.Sprintf(`{"method":"notify","params":["news","\"é\"\n"],"id":%d}`, p.ID), p.body)
		assert.Equal(t, strconv.Itoa(len(p.body)), p.Header.Get("Content-Length"))
		assert.Equal(t, "application/json", p.Header.Get("Content-Type"))
		_, password, _ := p.BasicAuth()
		assert.Equal(t, "secret", password)
		assert.Empty(t, w.queues, "an idle URL keeps nothing")
	})
}

func TestARetryKeepsItsPlaceAndItsID(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		statuses := []int{503, hang, 429, 200, 202}
		w.answer = func(post) int { return statuses[len(w.posts)-1] }
		w.send("1", site+"/a")
		w.send("2", site+"/a")
		w.pass(time.Minute)
		require.Equal(t, []string{"1", "1", "1", "1", "2"}, w.received("/a"))
		assert.Equal(t, w.posts[0].ID, w.posts[3].ID)
		assert.Greater(t, w.posts[4].ID, w.posts[3].ID)
		assert.Equal(t, map[string]int{"delivered_total": 2, "retries_total": 3}, w.metrics())
	})
}

func TestAMessageIsGivenUpAndTheNextGoesOn(t *testing.T) {
	for status, want := range map[int]struct {
		attempts int
		why      string
	}{
		hang: {maxAttempts, "failed"}, 500: {maxAttempts, "failed"},
		404: {1, "rejected"}, 302: {1, "rejected"}, 307: {1, "rejected"}, 101: {1, "rejected"},
	} {
		inWorld(t, nil, func(t *testing.T, w *world) {
			w.answer = func(p post) int {
				if p.Params[1] == "bad" {
					return status
				}
				return http.StatusOK
			}
			w.send("bad", site+"/a")
			w.send("good", site+"/a")
			w.pass(time.Hour)
			assert.Len(t, w.received("/a"), want.attempts+1, status)
			assert.Empty(t, w.received("/elsewhere"), "a redirect was followed")
			assert.Equal(t, 1, w.metrics()[want.why], status)
			assert.Equal(t, 1, w.metrics()["delivered_total"], status)
		})
	}
}

func TestAHangingSubscriberDelaysNobodyAndItsQueueIsBounded(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		var want []string
		for i := range maxQueueMessages + 50 {
			want = append(want, strconv.Itoa(i))
			w.send(want[i], site+"/hang/secret", site+"/a")
		}
		assert.Equal(t, want, w.received("/a"))
		assert.Equal(t, map[string]int{"delivered_total": len(want), "queued_messages": maxQueueMessages, "overflow": 50}, w.metrics())
		assert.Equal(t, 1, strings.Count(w.log.String(), "\n"))
		assert.NotContains(t, w.log.String(), "secret")
	})
}

func TestDeadSubscribersCannotCrowdOutALiveOne(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		content := strings.Repeat("x", MaxContent)
		for range 17 {
			w.send(content, site+"/hang")
		}
		assert.Equal(t, map[string]int{"queued_messages": 15, "overflow": 2}, w.metrics())
		for range 15 {
			for i, url := range numberedURLs("/hang", 9) {
				w.send(content, url, fmt.Sprint(site, "/hang/too", i))
				require.LessOrEqual(t, w.bytes, maxTotalBytes)
			}
		}
		assert.Greater(t, w.metrics()["overflow"], 2)
		w.send(content, site+"/a")
		assert.Len(t, w.received("/a"), 1)
		w.shutDown()
		assert.Zero(t, w.bytes)
		assert.Equal(t, 17+15*9*2, w.metrics()["overflow"]+w.metrics()["stopped"])
	})
}

func TestAMessageTakesItsRoomOnceHoweverManyGetIt(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		const subscribers = maxTotalBytes/MaxContent + 1
		w.silent = "11.0.0.2:80"
		var urls []string
		for i := range subscribers {
			urls = append(urls, fmt.Sprint("http://", w.silent, "/", i))
		}
		w.send(strings.Repeat("x", MaxContent), append(urls, site+"/a")...)
		assert.Equal(t, map[string]int{"delivered_total": 1, "queued_messages": subscribers}, w.metrics())
		w.shutDown()
		assert.Zero(t, w.bytes)
	})
}

func TestQueuesAndLogLinesAreBoundedInNumber(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.send("x", numberedURLs("/hang", maxQueues+100)...)
		assert.Equal(t, map[string]int{"queued_messages": maxQueues, "overflow": 100}, w.metrics())
		assert.Equal(t, maxLogLines, strings.Count(w.log.String(), "\n"))
		w.pass(logPeriod)
		w.send("x", "http://10.0.0.1/")
		assert.Contains(t, w.log.String(), fmt.Sprintf(`"total":%d`, maxQueues+101))
	})
}

func TestStoppingEndsEverythingAndCountsWhatWasQueued(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.silent = "11.0.0.2:80"
		for range 3 {
			w.send("x", site+"/hang", "http://11.0.0.2/", site+"/a")
		}
		w.shutDown()
		assert.Equal(t, map[string]int{"delivered_total": 3, "stopped": 6}, w.metrics())
		assert.ErrorIs(t, w.Send("news", "x", []string{site}), errStopped)
	})
}
