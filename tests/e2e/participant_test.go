package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/harness"
	"github.com/tandemkv/tandem/tests/internal/harness/harnesstest"
)

// participant is a bare slave, with the test as its coordinator.
type participant struct {
	*harness.Slave
	t       *testing.T
	sandbox *harness.Sandbox
}

func startParticipant(t *testing.T, flags ...string) participant {
	t.Helper()
	sandbox := harnesstest.Sandbox(t)
	slave, err := sandbox.NewSlave(t.Context(), "slave", flags...)
	require.NoError(t, err)
	require.NoError(t, slave.Start(t.Context()))
	return participant{slave, t, sandbox}
}

func (p participant) expect(request, reply string) {
	p.t.Helper()
	require.Equal(p.t, reply, exchange(p.t, p.Addr, request))
}

func (p participant) decide(decision, op string) {
	p.t.Helper()
	p.expect(message(decision, element("TPCOpId", op)), message("ack", element("TPCOpId", op)))
}

func preparePut(op, key, value string) string {
	return message("putreq", element("Key", key), element("Value", value), element("TPCOpId", op))
}

func prepareDel(op, key string) string {
	return message("delreq", element("Key", key), element("TPCOpId", op))
}

func voteReady(op string) string { return message("ready", element("TPCOpId", op)) }

func voteAbort(op, reason string) string {
	return message("abort", element("Message", reason), element("TPCOpId", op))
}

func TestABareParticipantAppliesOnlyWhatIsCommitted(t *testing.T) {
	t.Parallel()
	p := startParticipant(t)
	p.expect(preparePut("any text", "k", "v"), voteReady("any text"))
	p.expect(getreq("k"), resp("Does not exist"))
	p.decide("commit", "any text")
	p.expect(getreq("k"), found("k", "v"))

	p.expect(preparePut("2", "k", "aborted"), voteReady("2"))
	p.expect(getreq("k"), found("k", "v"))
	p.decide("abort", "2")
	p.expect(getreq("k"), found("k", "v"))

	p.expect(prepareDel("3", "k"), voteReady("3"))
	p.decide("commit", "3")
	p.expect(getreq("k"), resp("Does not exist"))
}

func TestARepeatedOrUnknownDecisionIsAcknowledgedAndChangesNothing(t *testing.T) {
	t.Parallel()
	p := startParticipant(t)
	for _, op := range []string{"first", "second"} {
		p.expect(preparePut(op, "k", op), voteReady(op))
		p.decide("commit", op)
	}
	p.decide("commit", "first")
	p.decide("abort", "second")
	p.decide("commit", "unknown")
	p.decide("abort", "unknown")
	p.expect(getreq("k"), found("k", "second"))
}

func TestABareParticipantVotesAbortWithItsReason(t *testing.T) {
	t.Parallel()
	p := startParticipant(t, "--id=-1")
	p.expect(prepareDel("1", "missing"), voteAbort("1", "Does not exist"))
	p.expect(preparePut("2", strings.Repeat("k", largestKey+1), "v"), voteAbort("2", "Oversized key"))
	p.expect(preparePut("3", "k", strings.Repeat("v", largestValue+1)), voteAbort("3", "Oversized value"))

	p.expect(message("ignoreNext"), resp("Success"))
	p.expect(getreq("k"), resp("Does not exist"))
	p.expect(preparePut("4", "k", "v"),
		voteAbort("4", "IgnoreNext Error: SlaveServer 18446744073709551615 has ignored this 2PC request during the first phase"))
	p.decide("commit", "4")
	p.expect(getreq("k"), resp("Does not exist"))

	p.expect(preparePut("5", "k", "v"), voteReady("5"))
	require.Equal(t, "abort", parse(t, exchange(t, p.Addr, preparePut("6", "k", "w"))).Type, "the key is in doubt")
}

func TestABareParticipantKeepsItsVotesThroughACrash(t *testing.T) {
	t.Parallel()
	p := startParticipant(t)
	for _, op := range []string{"done", "to commit", "to abort"} {
		p.expect(preparePut(op, op, "v"), voteReady(op))
	}
	p.decide("commit", "done")

	require.NoError(t, p.Restart(t.Context()))
	p.expect(getreq("done"), found("done", "v"))
	p.expect(getreq("to commit"), resp("Does not exist"))

	// A clean stop, with its checkpoint, keeps them as well.
	require.NoError(t, p.Stop(t.Context()))
	require.NoError(t, p.Start(t.Context()))
	p.decide("commit", "to commit")
	p.decide("abort", "to abort")
	p.expect(getreq("to commit"), found("to commit", "v"))
	p.expect(getreq("to abort"), resp("Does not exist"))
}

func TestASlaveInAClusterTakesNoOrdersFromClients(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	want := c.write(records{"k": []byte("v")})
	for _, request := range []string{
		preparePut("1", "k", "intruder"),
		prepareDel("2", "k"),
		message("commit", element("TPCOpId", "1")),
		message("abort", element("TPCOpId", "2")),
	} {
		r := parse(t, exchange(t, c.Slaves[0].Addr, request))
		require.Equal(t, "resp", r.Type, request)
		require.NotEqual(t, "Success", r.Message, request)
	}
	c.requireHeld(want)
}
