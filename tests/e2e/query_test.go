package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

// within returns, in byte order, the keys of a range that should exist.
func (r records) within(keys client.Range) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(r)), func(key string) bool {
		return r[key] == nil || key < keys.From || keys.To != "" && key >= keys.To
	})
}

// listed returns an error unless every ordered query of a range agrees with want.
func (c *cluster) listed(ctx context.Context, keys client.Range, want records) error {
	order := want.within(keys)
	if count, err := c.kv.Count(ctx, keys); err != nil || count != int64(len(order)) {
		return errors.Join(fmt.Errorf("counted %d of %d keys", count, len(order)), err)
	}
	if err := c.scanned(ctx, keys, order, want); err != nil {
		return fmt.Errorf("scan: %w", err)
	}
	if err := headed(ctx, c.kv.First, keys, order, want); err != nil {
		return fmt.Errorf("first: %w", err)
	}
	slices.Reverse(order)
	if err := c.scanned(ctx, keys, order, nil, client.Reverse(), client.KeysOnly()); err != nil {
		return fmt.Errorf("reverse scan of keys: %w", err)
	}
	if err := headed(ctx, c.kv.Last, keys, order, want); err != nil {
		return fmt.Errorf("last: %w", err)
	}
	return nil
}

func (c *cluster) scanned(ctx context.Context, keys client.Range, order []string, values records, options ...client.ScanOption) error {
	for record, err := range c.kv.Scan(ctx, keys, options...) {
		if err != nil {
			return err
		}
		if len(order) == 0 || record.Key != order[0] || !holds(record, values) {
			return fmt.Errorf("got %q = %.60q, with %.60q to come", record.Key, record.Value, order[:min(1, len(order))])
		}
		order = order[1:]
	}
	if len(order) > 0 {
		return fmt.Errorf("it ended before %q", order[0])
	}
	return nil
}

func headed(ctx context.Context, find func(context.Context, client.Range) (client.Record, error), keys client.Range, order []string, values records) error {
	switch record, err := find(ctx, keys); {
	case len(order) == 0 && errors.Is(err, client.ErrNotFound):
		return nil
	case err != nil:
		return err
	case len(order) == 0 || record.Key != order[0] || !holds(record, values):
		return fmt.Errorf("got %q = %.60q", record.Key, record.Value)
	}
	return nil
}

func holds(record client.Record, values records) bool {
	want := values[record.Key]
	return record.Version != 0 && bytes.Equal(record.Value, want) && (record.Value == nil) == (want == nil)
}

func (c *cluster) requireListed(keys client.Range, want records) {
	c.t.Helper()
	require.NoError(c.t, c.listed(c.t.Context(), keys, want), "%q", keys)
}

// fill commits n numbered records.
func (c *cluster) fill(n int) records {
	c.t.Helper()
	want := numbered("k", n)
	require.NoError(c.t, c.commit(want))
	return want
}

func TestQueriesFollowByteOrderWithinAnyBounds(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	c.requireListed(client.Range{}, nil)

	want := c.fill(2000)
	for _, key := range []string{"\x00", "K", "k", "k\x00", "k\xff", "k\xff\xff", "l", "é", "\xff", "\xff\xff"} {
		maps.Copy(want, c.write(records{key: {}}))
	}
	require.NoError(t, c.commit(want.revise(100)))
	for _, keys := range []client.Range{
		{}, {From: "k5"}, {To: "k5"}, {From: "k500", To: "k600"}, {From: "z", To: "a"}, {From: "l", To: "l"},
		client.Prefix(""), client.Prefix("k"), client.Prefix("k19"), client.Prefix("k\xff"), client.Prefix("\xff"), client.Prefix("none"),
	} {
		c.requireListed(keys, want)
	}
	assert.Equal(t, []string{"k\xff", "k\xff\xff"}, want.within(client.Prefix("k\xff")))
}

func TestAScanCarriesMoreThanOneOperationMay(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	want, value := numbered("k", 12), noise(4<<20)
	for i := range 6 {
		want[fmt.Sprint("k", 2*i)] = value
	}
	c.requireListed(client.Range{}, c.write(want))
}

func TestQueriesSeeTheLatestWriteAndNothingExpired(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	want := records{}
	for i := range 20 {
		maps.Copy(want, c.write(records{fmt.Sprint("k", i): []byte("v")}))
		c.requireListed(client.Range{}, want)
	}
	require.NoError(t, c.commit(records{"a": {}, "k10x": {}, "z": {}}, client.WithTTL(time.Millisecond)))
	expired := time.Now().Add(2 * time.Millisecond)
	require.NoError(t, harness.Until(t.Context(), func(context.Context) error {
		if time.Now().Before(expired) {
			return errors.New("they have time to live")
		}
		return nil
	}))
	c.requireListed(client.Range{}, want)
}

func TestQueriesAreWholeWithASlaveDownAndFailWithARangeDown(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	want := c.fill(2000)
	c.Slaves[0].Kill()
	c.requireListed(client.Range{}, want)

	c.Slaves[1].Kill()
	for _, query := range []string{"scan", "first", "last", "count"} {
		result := c.kvclient(query)
		assert.Equal(t, 3, result.Status, query)
		assert.Empty(t, result.Stdout, query)
	}
}

func TestQueriesStayRightWhileDataMoves(t *testing.T) {
	t.Parallel()
	c := startLive(t, 3)
	want := c.fill(5000)
	writes := c.startTraffic()

	var moved atomic.Bool
	var queries errgroup.Group
	t.Cleanup(func() { _ = queries.Wait() }) // they end with the test's context
	queries.Go(func() (err error) {
		for err == nil && !moved.Load() {
			err = c.listed(t.Context(), client.Prefix("k"), want)
		}
		return err
	})
	c.join()
	require.NoError(t, c.WaitHealthy(t.Context()))
	c.leave(c.Slaves[0])
	c.succeed("rebalance")
	victim := c.Slaves[0]
	victim.Kill()
	require.NoError(t, c.WaitEvicted(t.Context(), victim))
	c.Forget(victim)
	require.NoError(t, c.WaitHealthy(t.Context()))
	moved.Store(true)
	require.NoError(t, queries.Wait())

	writes.stop(want)
	c.requireListed(client.Range{}, want)
}

func TestTheCLIListsKeysInOrder(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	requireComplaint(t, c.kvclient("first"), 1, "no keys")
	requireComplaint(t, c.kvclient("last"), 1, "no keys")
	assert.Equal(t, "0\n", c.succeed("count"))
	assert.Empty(t, c.succeed("scan"))

	c.write(records{"b/2": []byte("2"), "a": {}, "b/1": []byte("1"), "b/3": []byte("3"), "\xfe": []byte("\xff")})
	for want, args := range map[string][]string{
		"a\nb/1\nb/2\nb/3\n\xfe\n": {"scan"},
		"b/1\nb/2\nb/3\n":          {"scan", "b/", "--from", "a", "--to", "z"},
		"b/2\n":                    {"scan", "b/", "--from", "b/2", "--to", "b/3"},
		"b/3\nb/2\n":               {"scan", "b/", "--reverse", "--limit", "2"},
		"a\n":                      {"first"},
		"\xfe\n":                   {"last"},
		"b/3\n":                    {"last", "b/"},
		"5\n":                      {"count"},
		`{"count":3}` + "\n":       {"count", "b/", "--json"},
	} {
		assert.Equal(t, want, c.succeed(args...), args)
	}
	const version = `"version":"\d+"}\n$`
	assert.Regexp(t, `^{"key":"a","value":"",`+version, c.succeed("scan", "a", "--json"))
	assert.Regexp(t, `^{"key":"a",`+version, c.succeed("scan", "a", "--json", "--keys-only"))
	assert.Regexp(t, `^{"key_base64":"/g==","value_base64":"/w==",`+version, c.succeed("last", "--json"))
}
