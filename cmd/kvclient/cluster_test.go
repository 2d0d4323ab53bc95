package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tandemkv/tandem/kvmessage"
)

var (
	settled   = body(kvmessage.Status{Health: kvmessage.HealthOK})
	repairing = body(kvmessage.Status{
		Epoch: 7, Term: 2, Replicas: 2, Placement: "successor", Leader: "127.0.0.1:8080",
		Health: kvmessage.HealthDegraded, Reason: "a slave is down", Moving: true,
		Slaves: []kvmessage.SlaveStatus{
			{ID: 7, Name: "Ananas", Addr: "a:1", State: kvmessage.SlaveReady, Share: 1, Keys: 1200, Used: 2048, Allocated: 1 << 20},
			{ID: 8, Addr: "b:1", State: kvmessage.SlaveCatchingUp, Share: 0.5, Copy: kvmessage.Copy{Compared: 300, Total: 1200, Fetched: 9}},
			{ID: 9, Addr: "c:1", State: kvmessage.SlaveDown},
		},
	})
	loss = body(kvmessage.Loss{Share: 0.25, Ranges: []kvmessage.LostRange{{Start: 1, End: 2}}})
)

func TestStatusShowsEverySlave(t *testing.T) {
	assert.Equal(t, `health:    degraded (a slave is down)
leader:    127.0.0.1:8080, term 2
ring:      epoch 7, 2 replicas, successor placement

ID  NAME    ADDRESS  STATE        SHARE   RECORDS  USED     ALLOCATED  COPYING
7   Ananas  a:1      ready        100.0%  1,200    2.0 KiB  1.0 MiB    -
8   -       b:1      catching-up  50.0%   0        0 B      0 B        25% of 1,200, 9 fetched
9   -       c:1      down         0.0%    -        -        -          -
`, replying(repairing).run(t, "status").stdout)
	assert.JSONEq(t, repairing.Body, replying(repairing).run(t, "status", "--json").stdout)
}

func TestAnEmptyListIsNotNullInJSON(t *testing.T) {
	assert.Contains(t, replying(settled).run(t, "status", "--json").stdout, `"slaves":[]`)
	assert.Equal(t, "[]\n", replying(settled).run(t, "slaves", "--json").stdout)
}

func TestLocatePrintsAllSixtyFourBits(t *testing.T) {
	s := replying(body(kvmessage.Location{Hash: 1<<63 + 1, Replicas: []kvmessage.SlaveID{77, 42}}))
	assert.Equal(t, "hash:     9223372036854775809\nreplicas: 77, 42\n", s.run(t, "locate", "k").stdout)
	assert.JSONEq(t, `{"hash":"9223372036854775809","replicas":["77","42"]}`, s.run(t, "locate", "k", "--json").stdout)
}

func TestVerifyExitsOneOnlyIfReplicasDiffer(t *testing.T) {
	assert.Zero(t, replying(body(kvmessage.Verification{Keys: 5})).run(t, "verify").status)
	differences := []kvmessage.Difference{{Key: `"k"`, Detail: "missing on 7"}}
	got := replying(body(kvmessage.Verification{Keys: 5, Differing: 3, Differences: differences})).run(t, "verify")
	assert.Equal(t, 1, got.status)
	assert.Equal(t, "\"k\": missing on 7\nand 2 more\n5 keys compared, 3 differences\n", got.stdout)
}

func TestChangesWaitAndShowProgressOnStandardError(t *testing.T) {
	const line = "copying to 1 slave: 25% of 1,200, 9 fetched"
	got := replying(success, repairing, repairing, settled).run(t, "leave", "9")
	assert.Zero(t, got.status)
	assert.Equal(t, "slave 9 has left the ring\n", got.stdout)
	assert.Equal(t, line+"\n", got.stderr)

	s := replying(body(kvmessage.Rebalancing{Moved: 2, Before: 1.5, After: 1}), repairing, settled)
	s.terminal.stderr = true
	got = s.run(t, "rebalance", "--json")
	assert.JSONEq(t, `{"moved":2,"before":1.5,"after":1}`, got.stdout)
	assert.Equal(t, eraseLine+line+eraseLine, got.stderr)
}

func TestAcceptLossSaysWhatIsLostAndNeedsConsentOnATerminal(t *testing.T) {
	preview := message{Type: kvmessage.AcceptLossReq, Mode: kvmessage.ModeDryRun, Message: "7"}
	accepted := []message{preview, {Type: kvmessage.AcceptLossReq, Message: "7"}}
	for _, c := range []struct {
		terminal    bool
		stdin, flag string
		status      int
		requests    []message
	}{
		{false, "", "--yes=false", 0, accepted},
		{true, "", "--yes", 0, accepted},
		{true, "Y\n", "--yes=false", 0, accepted},
		{true, "\n", "--yes=false", 3, accepted[:1]},
		{true, "", "--yes=false", 3, accepted[:1]},
		{true, "y\n", "--dry-run", 0, accepted[:1]},
	} {
		got := scene{c.stdin, terminals{stdin: c.terminal}, []message{loss, loss}}.run(t, "accept-loss", "7", c.flag)
		assert.Equal(t, c.status, got.status, "%+v", c)
		assert.Equal(t, c.requests, got.requests, "%+v", c)
		assert.Contains(t, got.stdout, "1 range, 25.0% of the ring, will be lost")
	}
}

func TestAcceptLossDoesNotCountOnACopyThatIsDown(t *testing.T) {
	got := replying(body(kvmessage.Loss{Down: []kvmessage.SlaveID{8, 9}})).run(t, "accept-loss", "7", "--dry-run")
	assert.Contains(t, got.stdout, "are lost unless those return: 8, 9")
	assert.NotContains(t, got.stdout, "nothing will be lost")
}

func TestAcceptLossPrintsOneJSONDocument(t *testing.T) {
	got := replying(loss, loss).run(t, "accept-loss", "7", "--json")
	assert.JSONEq(t, `{"ranges":[{"start":"1","end":"2","survivors":[]}],"share":0.25}`, got.stdout)
	assert.Contains(t, got.stderr, "will be lost")
}

func TestCompletionOffersTheSlaves(t *testing.T) {
	assert.Contains(t, replying(repairing).run(t, "__complete", "leave", "").stdout, "8\tb:1, catching-up\n")
}
