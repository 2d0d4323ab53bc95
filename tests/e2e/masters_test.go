package e2e

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

// startThree starts a cluster with three masters, whose client knows them all.
func startThree(t *testing.T) *cluster {
	t.Helper()
	c := start(t, harness.Config{Masters: 3, Slaves: harness.EvenlySpaced(2), MasterFlags: []string{neverEvict, patient}})
	c.connectToAll()
	return c
}

func (c *cluster) connectToAll() {
	c.t.Helper()
	var err error
	c.kv, err = c.NewClientOfAll(c.Addrs())
	require.NoError(c.t, err)
}

func (c *cluster) leader() *harness.Master {
	c.t.Helper()
	leader, err := c.Leader(c.t.Context())
	require.NoError(c.t, err)
	return leader
}

// through returns the same cluster, with every door at one master.
func (c *cluster) through(m *harness.Master) *cluster {
	return &cluster{Cluster: &harness.Cluster{Sandbox: c.Sandbox, Master: m, Slaves: c.Slaves}, t: c.t, kv: c.connect(m.Addr)}
}

// awaitSuccessor waits until another master than old leads a healthy cluster.
func (c *cluster) awaitSuccessor(old *harness.Master) {
	c.t.Helper()
	require.NoError(c.t, harness.Until(c.t.Context(), func(ctx context.Context) error {
		status, err := c.kv.Status(ctx)
		if err == nil && (status.Leader == old.Addr || status.Health != "ok") {
			err = fmt.Errorf("no takeover yet: %+v", status)
		}
		return err
	}))
}

func TestAResumedLeaderAnswersNothingFromItsOldState(t *testing.T) {
	t.Parallel()
	c := startThree(t)
	c.write(records{"k": []byte("old"), "condition": []byte("old")})
	old := c.leader()
	reader, writer := dial(t, old.Addr), dial(t, old.Addr)
	require.Equal(t, "old", string(reader.ask(getreq("k")).Value.bytes(t)))
	require.Equal(t, "old", string(writer.ask(getreq("condition")).Value.bytes(t)))

	require.NoError(t, old.Pause(t.Context()))
	c.connectToAll()
	c.awaitSuccessor(old)
	c.write(records{"k": []byte("new"), "condition": []byte("new")})
	reader.send(getreq("k"))
	writer.send(numberedMessage("1", "txn",
		`<Entry op="if-value"><Key>condition</Key><Value>new</Value></Entry>`,
		`<Entry op="put"><Key>condition</Key><Value>newer</Value></Entry>`))
	require.NoError(t, old.Resume())

	// It may pass a request on or refuse it, but its own state would say "old" and "conflict".
	if read := reader.receive(); read.Value != nil {
		require.Equal(t, "new", string(read.Value.bytes(t)))
	} else {
		require.Contains(t, read.Message, "lead")
	}
	written := writer.receive()
	require.Contains(t, []string{"", "failed"}, written.Code, written.Message)
	want := map[string]string{"": "newer", "failed": "new"}[written.Code]
	require.NoError(t, c.WaitMasters(t.Context()))
	c.through(old).requireServed(records{"k": []byte("new"), "condition": []byte(want)})
}

func TestAStandbyPassesOnAllButItsOwnMetricsAndHealth(t *testing.T) {
	t.Parallel()
	all := startThree(t)
	leader := all.leader()
	standby := all.Others(leader)[0]
	c, direct := all.through(standby), all.through(leader)

	require.Equal(t, "Success", parse(t, exchange(t, standby.Addr, putreq("k", "v"))).Message)
	for _, request := range []string{getreq("k"), getreq("absent"), delreq("absent")} {
		require.Equal(t, exchange(t, leader.Addr, request), exchange(t, standby.Addr, request))
	}

	for path, key := range map[string]string{"a%2Fb": "a/b", "a//../b": "a//../b", "%FF%00%20%3F%25": "\xff\x00 ?%"} {
		c.rest(204, "PUT", "/v1/kv/"+path, path, "If-None-Match", "*")
		c.rest(412, "PUT", "/v1/kv/"+path, "again", "If-None-Match", "*")
		direct.requireServed(records{key: []byte(path)})
	}
	head := c.rest(200, "HEAD", "/v1/kv/k", "")
	require.Equal(t, "1", head.header.Get("Content-Length"))
	c.rest(304, "GET", "/v1/kv/k", "", "If-None-Match", head.header.Get("ETag"))
	c.rest(204, "PUT", "/v1/kv/k", "w", "If-Match", head.header.Get("ETag"))
	c.rest(412, "DELETE", "/v1/kv/k", "", "If-Match", head.header.Get("ETag"))

	next := c.serverSentEvents("rpc", "")
	_, translog := c.reqList(`[{"write":{"rpc":"1"}}]`)
	results, _ := all.through(all.Others(leader)[1]).reqList(translog, `[{"commit":"commit"}]`)
	require.JSONEq(t, `[{"op":"commit","key":"ok","value":"ok"}]`, results)
	_, changes := next()
	require.Equal(t, "[{put rpc}]", changes)

	c.rest(200, "GET", "/readyz", "")
	metrics := c.rest(200, "GET", "/metrics", "").body
	require.Zero(t, sample(t, metrics, "tandem_leading"))
	require.NotContains(t, metrics, "tandem_ready")
	require.EqualValues(t, 1, sample(t, direct.rest(200, "GET", "/metrics", "").body, "tandem_leading"))

	status := c.succeed("status")
	require.Regexp(t, "masters: .*"+regexp.QuoteMeta(leader.Name+" leader "+leader.Addr), status)
	require.Regexp(t, "masters: .*"+regexp.QuoteMeta(standby.Name+" standby "+standby.Addr), status)
}

func TestWithoutAMajorityEveryDoorSaysSo(t *testing.T) {
	t.Parallel()
	all := startThree(t)
	want := all.write(records{"k": []byte("v")})
	left := all.leader()
	for _, m := range all.Others(left) {
		m.Kill()
	}
	c := all.through(left)
	const cause = "there is no majority"
	c.awaitPage(left.HTTP, "/readyz", 503, cause)

	// --op-timeout is far off, so none of these answers has waited for it.
	require.Contains(t, exchange(t, left.Addr, getreq("k")), cause)
	require.Contains(t, exchange(t, left.Addr, putreq("k", "refused")), cause)
	require.Contains(t, c.rest(503, "GET", "/v1/kv/k", "").body, cause)
	require.Contains(t, c.rest(503, "PUT", "/v1/kv/k", "refused").body, cause)
	require.Contains(t, c.rpc("write", `"k"`, `"refused"`), cause)
	requireComplaint(t, c.kvclient("put", "k", "refused"), 3, cause)
	err := all.kv.Put(t.Context(), "k", []byte("refused"))
	require.ErrorIs(t, err, client.ErrFailed)
	require.ErrorContains(t, err, cause)
	c.rest(200, "GET", "/healthz", "")

	all.revive()
	all.requireServed(want)
}

func TestOneMasterGrowsToThreeAndIsThenReplaced(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	want := c.write(numbered("k", 50))
	require.NoError(t, c.Master.Stop(t.Context()))
	require.NoError(t, c.Grow(t.Context(), 3))
	c.revive()
	c.connectToAll()
	c.requireServed(want)

	// The slaves were told of no other master than this one.
	c.Master.Kill()
	c.awaitSuccessor(c.Master)
	c.requireServed(c.write(want.revise(10)))

	require.NoError(t, os.RemoveAll(c.Master.Dir))
	c.revive()
	require.Len(t, c.status().Masters, 3)
}
