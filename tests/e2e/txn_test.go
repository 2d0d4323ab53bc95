package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

func (c *cluster) record(key string) client.Record {
	c.t.Helper()
	record, err := c.kv.GetRecord(c.t.Context(), key)
	require.NoError(c.t, err)
	return record
}

// commit writes all the records in one transaction.
func (c *cluster) commit(r records, options ...client.WriteOption) error {
	return c.kv.Transact(c.t.Context(), func(txn *client.Txn) (err error) {
		for key, value := range r {
			if value == nil {
				err = errors.Join(err, txn.Del(key))
			} else {
				err = errors.Join(err, txn.Put(key, value, options...))
			}
		}
		return err
	})
}

// begin returns a transaction that has read keys.
func (c *cluster) begin(keys ...string) *client.Txn {
	c.t.Helper()
	txn := c.kv.Begin()
	_, err := txn.GetMany(c.t.Context(), keys...)
	require.NoError(c.t, err)
	return txn
}

// waitCopies waits, without reading any, until the slaves hold n records among them.
func (c *cluster) waitCopies(n int64) {
	c.t.Helper()
	require.NoError(c.t, c.WaitStatus(c.t.Context(), func(status kvmessage.Status) error {
		var held int64
		for _, slave := range status.Slaves {
			held += slave.Keys
		}
		if held != n {
			return fmt.Errorf("the slaves hold %d records, not %d", held, n)
		}
		return nil
	}))
}

func TestAWriteTakesEffectOnlyIfItsConditionsHold(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3, noCache)
	ctx, kv, one, two := t.Context(), c.kv, []byte("1"), []byte("2")

	require.ErrorIs(t, kv.Put(ctx, "k", one, client.IfValue(nil)), client.ErrConflict, "absent is not empty")
	require.ErrorIs(t, kv.Del(ctx, "k", client.IfValue(one)), client.ErrConflict)
	var first, second uint64
	require.NoError(t, kv.Put(ctx, "k", one, client.IfAbsent(), client.ReportVersion(&first)))
	require.ErrorIs(t, kv.Put(ctx, "k", two, client.IfAbsent()), client.ErrConflict)
	require.ErrorIs(t, kv.Put(ctx, "k", two, client.IfVersion(first), client.IfValue(two)), client.ErrConflict)
	require.Equal(t, client.Record{Key: "k", Value: one, Version: first}, c.record("k"))

	require.NoError(t, kv.Put(ctx, "k", one, client.ReportVersion(&second)))
	require.Greater(t, second, first)
	require.ErrorIs(t, kv.Del(ctx, "k", client.IfVersion(first)), client.ErrConflict, "the value is the same, and the version is not")
	require.NoError(t, kv.Put(ctx, "k", nil, client.IfVersion(second)))
	require.NoError(t, kv.Del(ctx, "k", client.IfValue(nil)))
	c.requireHeld(records{"k": nil})
}

func TestEachValueIsSwappedOutExactlyOnce(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	replaced, want := make([]string, callers), []string{""}
	var group errgroup.Group
	for i := range callers {
		want = append(want, strconv.Itoa(i))
		group.Go(func() error {
			record, err := c.kv.Swap(t.Context(), "k", []byte(strconv.Itoa(i)))
			replaced[i] = string(record.Value)
			return err
		})
	}
	require.NoError(t, group.Wait())
	assert.ElementsMatch(t, want, append(replaced, string(c.record("k").Value)))
}

func TestATimeToLiveSurvivesRestarts(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	ctx := t.Context()
	require.NoError(t, c.kv.Put(ctx, "long", []byte("v"), client.WithTTL(time.Hour)))
	require.NoError(t, c.kv.Put(ctx, "reprieved", []byte("v"), client.WithTTL(time.Second)))
	require.NoError(t, c.kv.Put(ctx, "reprieved", []byte("for good")))
	long := c.record("long")
	require.WithinDuration(t, time.Now().Add(time.Hour), long.Expires, 10*time.Minute)
	require.NoError(t, c.kv.Put(ctx, "short", []byte("v"), client.WithTTL(time.Second)))

	harness.Kill(c.Servers()...)
	c.revive()
	c.waitCopies(2 * 2)
	assert.Equal(t, long, c.record("long"))
	assert.Zero(t, c.record("reprieved").Expires)
	c.requireHeld(records{"long": []byte("v"), "reprieved": []byte("for good"), "short": nil})
}

func TestExpiredRecordsAreSweptWithoutBeingRead(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	want := c.write(numbered("lasting", 10))
	require.NoError(t, c.commit(numbered("brief", 1500), client.WithTTL(time.Millisecond)))
	c.settle()
	c.waitCopies(2 * 10)
	c.requireHeld(want)
}

func TestExpiryDoesNotUseUpIgnoreNext(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	ctx, slave := t.Context(), c.Slaves[0]
	require.NoError(t, c.kv.Put(ctx, "brief", []byte("v"), client.WithTTL(2*time.Second)))
	require.NoError(t, c.kv.IgnoreNextAt(ctx, slave.ID))
	c.settle()
	c.waitCopies(0)
	require.EqualError(t, c.kv.Put(ctx, "k", nil), fmt.Sprintf("@%s:=%s", slave.ID, ignored(slave.ID)))
	require.NoError(t, c.kv.Put(ctx, "brief", nil, client.IfAbsent()))
}

func TestATransactionCommitsOnAllSlavesOrOnNone(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 4, noCache)
	before := c.write(numbered("k", 40))
	after := maps.Clone(before)
	changes := after.revise(20)

	require.NoError(t, c.kv.IgnoreNextAt(t.Context(), c.Slaves[2].ID))
	require.ErrorIs(t, c.commit(changes), client.ErrFailed)
	c.requireHeld(before)
	require.NoError(t, c.commit(changes))
	c.requireHeld(after)
}

func TestACommitFailsIfAnyReadIsStale(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	ctx := t.Context()
	c.write(records{"a": []byte("1"), "b": []byte("1")})
	skewed, readOnly, absence, untouched := c.begin("a", "b"), c.begin("a", "b"), c.begin("new"), c.begin("a", "missing")
	var versionOfZ uint64
	require.NoError(t, errors.Join(
		skewed.Put("a", []byte("skewed")), absence.Put("other", nil),
		untouched.Put("z", []byte("2"), client.ReportVersion(&versionOfZ)), untouched.Put("a", []byte("2")),
	))
	c.write(records{"b": []byte("1"), "new": {}})

	c.restartMaster() // which knows of none of them
	require.ErrorIs(t, skewed.Commit(ctx), client.ErrConflict)
	require.ErrorIs(t, readOnly.Commit(ctx), client.ErrConflict)
	require.ErrorIs(t, absence.Commit(ctx), client.ErrConflict)
	require.NoError(t, untouched.Commit(ctx))
	assert.Equal(t, c.record("z").Version, versionOfZ)
	c.requireHeld(records{"a": []byte("2"), "b": []byte("1"), "new": {}, "z": []byte("2")})
}

func TestSixteenClientsLoseNoIncrement(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	c.write(records{"counter": []byte("0")})
	ctx, cancel := context.WithTimeout(t.Context(), 3*harness.Patience)
	defer cancel()
	increment := func(txn *client.Txn) error {
		value, err := txn.Get(ctx, "counter")
		if err != nil {
			return err
		}
		n, err := strconv.Atoi(string(value))
		return errors.Join(err, txn.Put("counter", []byte(strconv.Itoa(n+1))))
	}
	var clients errgroup.Group
	for range 16 {
		kv := c.connect(c.Master.Addr)
		clients.Go(func() (err error) {
			for i := 0; i < 100 && err == nil; i++ {
				err = kv.Transact(ctx, increment)
			}
			return err
		})
	}
	require.NoError(t, clients.Wait())
	c.requireHeld(records{"counter": []byte("1600")})
}

func TestATransactionReachesItsLimitsAndNoFurther(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	ctx := t.Context()
	refused := func(err error, reason string) {
		t.Helper()
		require.ErrorIs(t, err, client.ErrTooLarge)
		require.ErrorContains(t, err, reason)
	}
	many := numbered("k", 10_000)
	require.NoError(t, c.commit(many))
	keys := slices.Collect(maps.Keys(many))
	require.NoError(t, c.begin(keys...).Commit(ctx))
	txn := c.begin(keys...)
	require.NoError(t, txn.Put("one more", nil))
	refused(txn.Commit(ctx), "10000 keys")

	value := noise(4<<20 - 1)
	large := records{"a": value, "b": value, "c": value, "d": value}
	require.NoError(t, c.commit(large))
	c.requireServed(large)
	large["e"] = []byte{}
	refused(c.commit(large), "16 MiB")
	_, err := c.kv.Begin().GetMany(ctx, "a", "b", "c", "d", "k0")
	refused(err, "16 MiB")

	refused(c.commit(records{"fine": {}, "long": make([]byte, 4<<20+1)}), "Oversized value")
	refused(c.commit(records{"fine": {}, strings.Repeat("k", 4097): {}}), "Oversized key")
	require.ErrorIs(t, c.commit(records{"fine": {}}, client.WithTTL(200*365*24*time.Hour)), client.ErrInvalid)
	c.requireServed(records{"one more": nil, "e": nil, "fine": nil})
}

func TestTheCLIsConditionsDecideItsExitStatus(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	assert.Empty(t, c.succeed("put", "k", "-1", "--if-absent", "--prev"))
	requireComplaint(t, c.kvclient("put", "k", "2", "--if-absent", "--prev"), 1, "conflict")
	requireComplaint(t, c.kvclient("del", "k", "--if-value", ""), 1, "conflict")
	assert.Equal(t, "-1", c.succeed("put", "k", "2", "--if-value", "-1", "--prev", "--ttl", "1h"))

	var got struct {
		Value, Version string
		Expires        time.Time
	}
	require.NoError(t, json.Unmarshal([]byte(c.succeed("get", "k", "--json")), &got))
	assert.Equal(t, "2", got.Value)
	assert.WithinDuration(t, c.record("k").Expires, got.Expires, 0)
	assert.Empty(t, c.succeed("del", "k", "--if-version", got.Version))
	requireComplaint(t, c.kvclient("put", "k", "3", "--if-version", got.Version), 1, "conflict")
}

func TestTheCLIWritesAListOnlyWithItsCommit(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	before := c.write(records{"a": []byte("é"), "c": []byte("3")})
	const steps = `{"read":"a"},{"read":"x"},{"write":{"b":""}},{"delete":"c"}`
	const results = `{"op":"read","key":"a","value":"é"},{"op":"read","key":"x","fail":"not_found"},` +
		`{"op":"write","key":"b","value":""},{"op":"delete","key":"c","value":"ok"}`

	open := c.pipe([]byte("["+steps+"]"), "txn")
	assert.Zero(t, open.Status)
	assert.JSONEq(t, `{"results":[`+results+`]}`, open.Stdout)
	assert.Contains(t, open.Stderr, "nothing was written")
	for _, bad := range []string{"", "[" + steps, `[{"write":{"b":2}},{"commit":"commit"}]`, "[" + steps + `,{"read":"b"},{"commit":"commit"}]`} {
		requireComplaint(t, c.pipe([]byte(bad), "txn"), 3)
	}
	c.requireHeld(before)

	assert.Equal(t, harness.Result{Stdout: `{"results":[` + results + `,{"op":"commit","key":"ok","value":"ok"}]}` + "\n"},
		c.pipe([]byte("\ufeff["+steps+`,{"commit":"commit"}]`+"\r\n"), "txn"))
	c.requireHeld(records{"a": []byte("é"), "b": {}, "c": nil})
}
