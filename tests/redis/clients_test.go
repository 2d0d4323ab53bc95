package redis

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/harness"
	"github.com/tandemkv/tandem/tests/internal/harness/harnesstest"
)

func newClient(t *testing.T, addr string) *goredis.Client {
	rdb := goredis.NewClient(&goredis.Options{Addr: addr})
	t.Cleanup(func() { rdb.Close() })
	return rdb
}

// tool runs redis-cli or redis-benchmark, which must have no complaint.
func (c cluster) tool(t *testing.T, name, stdin string, args ...string) string {
	host, port, _ := net.SplitHostPort(c.redis)
	result, err := c.Run(t.Context(), harness.Command{
		Program: program(t, name), Args: append([]string{"-h", host, "-p", port}, args...), Stdin: []byte(stdin),
	})
	require.NoError(t, err)
	require.Empty(t, result.Stderr)
	require.Zero(t, result.Status)
	return result.Stdout
}

func TestEveryDoorReadsWhatAnyHasWritten(t *testing.T) {
	c, ctx := startTandem(t), t.Context()
	rdb := newClient(t, c.redis)
	kv, err := c.NewClient(c.Master.Addr)
	require.NoError(t, err)
	rest := func(method, body string) (string, error) {
		req, err := http.NewRequestWithContext(ctx, method, "http://"+c.Master.HTTP+"/v1/kv/k", strings.NewReader(body))
		require.NoError(t, err)
		resp, err := http.DefaultClient.Do(req)
		require.NoError(t, err)
		defer resp.Body.Close()
		answer, err := io.ReadAll(resp.Body)
		return string(answer), err
	}
	for name, write := range map[string]func(string) error{
		"go-redis":  func(v string) error { return rdb.Set(ctx, "k", v, 0).Err() },
		"redis-cli": func(v string) error { c.tool(t, "redis-cli", v, "-x", "set", "k"); return nil },
		"KVMessage": func(v string) error { return kv.Put(ctx, "k", []byte(v)) },
		"REST":      func(v string) error { _, err := rest(http.MethodPut, v); return err },
	} {
		want := name + " <\x00\xff\r\n> é"
		require.NoError(t, write(want))
		assert.Equal(t, want, rdb.Get(ctx, "k").Val())
		assert.Equal(t, want+"\n", c.tool(t, "redis-cli", "", "get", "k"))
		value, err := kv.Get(ctx, "k")
		require.NoError(t, err)
		assert.Equal(t, want, string(value))
		body, err := rest(http.MethodGet, "")
		require.NoError(t, err)
		assert.Equal(t, want, body)
	}
}

func TestConcurrentClientsLoseNoUpdate(t *testing.T) {
	c, ctx := startTandem(t), t.Context()
	rdb := newClient(t, c.redis)
	const callers, each = 8, 25
	var group sync.WaitGroup
	for range callers {
		group.Go(func() {
			for range each {
				assert.NoError(t, rdb.Incr(ctx, "plain").Err())
				both, err := rdb.TxPipelined(ctx, func(p goredis.Pipeliner) error {
					return errors.Join(p.Incr(ctx, "left").Err(), p.Incr(ctx, "right").Err())
				})
				if assert.NoError(t, err) {
					assert.Equal(t, both[0].(*goredis.IntCmd).Val(), both[1].(*goredis.IntCmd).Val())
				}
				for err = goredis.TxFailedErr; errors.Is(err, goredis.TxFailedErr); {
					err = rdb.Watch(ctx, func(tx *goredis.Tx) error {
						n, _ := tx.Get(ctx, "watched").Int() // absent at first
						_, err := tx.TxPipelined(ctx, func(p goredis.Pipeliner) error { return p.Set(ctx, "watched", n+1, 0).Err() })
						return err
					}, "watched")
				}
				assert.NoError(t, err)
			}
		})
	}
	group.Wait()
	for _, key := range []string{"plain", "left", "right", "watched"} {
		assert.Equal(t, fmt.Sprint(callers*each), rdb.Get(ctx, key).Val(), key)
	}
}

func TestCursorServesAnyConnectionAndKeysExpire(t *testing.T) {
	c, ctx := startTandem(t), t.Context()
	rdb := newClient(t, c.redis)
	var want, got []string
	for i := range 95 {
		want = append(want, fmt.Sprintf("k%02d", i))
		require.NoError(t, rdb.MSet(ctx, want[i], i, "other"+want[i], i).Err())
	}
	for cursor := "0"; cursor != "0" || got == nil; {
		page := dial(t, c.redis).do("SCAN", cursor, "MATCH", "k*")
		cursor = page.items[0].text
		for _, key := range page.items[1].items {
			got = append(got, key.text)
		}
	}
	assert.Equal(t, want, got)
	assert.ErrorContains(t, rdb.Scan(ctx, 12345, "", 0).Err(), "invalid cursor")

	require.True(t, rdb.PExpire(ctx, "k00", 20*time.Millisecond).Val())
	require.NoError(t, harness.Until(ctx, func(ctx context.Context) error {
		if err := rdb.Get(ctx, "k00").Err(); !errors.Is(err, goredis.Nil) {
			return fmt.Errorf("the key is still there: %w", err)
		}
		return nil
	}))
	assert.EqualValues(t, 189, rdb.DBSize(ctx).Val())
}

func TestPublishReachesBothKindsOfSubscriber(t *testing.T) {
	c, ctx := startTandem(t, "--webhook-allow", "127.0.0.0/8"), t.Context()
	rdb := newClient(t, c.redis)
	kv, err := c.NewClient(c.Master.Addr)
	require.NoError(t, err)
	posts := make(chan string, 2)
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		posts <- string(body)
	}))
	defer hook.Close()
	require.NoError(t, kv.Subscribe(ctx, "news", hook.URL))
	subscriber := rdb.Subscribe(ctx, "news")
	defer subscriber.Close()
	_, err = subscriber.Receive(ctx)
	require.NoError(t, err)

	assert.ErrorContains(t, rdb.Publish(ctx, "news", "\xff").Err(), "UTF-8")
	assert.EqualValues(t, 2, rdb.Publish(ctx, "news", "by Redis").Val())
	require.NoError(t, kv.Publish(ctx, "news", "by KVMessage"))
	for _, want := range []string{"by Redis", "by KVMessage"} {
		message, err := subscriber.ReceiveMessage(ctx)
		require.NoError(t, err)
		assert.Equal(t, want, message.Payload)
		assert.Contains(t, <-posts, want)
	}
}

func TestRedisTools(t *testing.T) {
	c := startTandem(t)
	for _, pipeline := range []string{"1", "16"} {
		out := c.tool(t, "redis-benchmark", "", "-t", "ping,set,get,incr,mset", "-n", "1600", "-P", pipeline, "--csv")
		assert.Equal(t, 1+6, strings.Count(out, "\n"), out)
	}
	assert.Contains(t, c.tool(t, "redis-cli", strings.Repeat("INCR piped\r\n", 5_000), "--pipe"), "errors: 0, replies: 5000")
	assert.Equal(t, "5000\n", c.tool(t, "redis-cli", "", "-3", "get", "piped"))
	assert.Equal(t, "piped\n", c.tool(t, "redis-cli", "", "--scan", "--pattern", "p*"))
}

func TestAnyMasterServesAndAWriteSurvivesTheLeader(t *testing.T) {
	ctx := t.Context()
	c := harnesstest.Cluster(t, harness.Config{Slaves: harness.EvenlySpaced(3), Masters: 3, MasterFlags: []string{"--redis", "127.0.0.1:0"}})
	require.NoError(t, c.WaitMasters(ctx))
	leader, err := c.Leader(ctx)
	require.NoError(t, err)
	var clients []*goredis.Client
	for i, standby := range c.Others(leader) {
		line, err := standby.WaitForLine(ctx, "master listening")
		require.NoError(t, err)
		clients = append(clients, newClient(t, redisAddr.FindStringSubmatch(line)[1]))
		assert.EqualValues(t, i+1, clients[i].Incr(ctx, "n").Val())
	}
	leader.Kill()
	for _, rdb := range clients {
		require.NoError(t, harness.Until(ctx, func(ctx context.Context) error { return rdb.Get(ctx, "n").Err() }))
		assert.Equal(t, "2", rdb.Get(ctx, "n").Val())
	}
}

var redisAddr = regexp.MustCompile(`redis\W+(127\.0\.0\.1:\d+)`)
