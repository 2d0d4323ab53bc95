package redisdoor

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/resp"
)

func withDoor(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		var f *fixture
		t.Cleanup(func() { assert.Zero(t, f.held.Load(), "memory is still charged") })
		f = newFixture(t)
		test(f)
	})
}

func TestPipelineIsOneTransactionInWhichABadCommandFailsAlone(t *testing.T) {
	withDoor(t, func(f *fixture) {
		f.connect().send("SET a x", "INCR a", "INCR n", "APPEND a y", "INCR n", "GET a").
			expect("+OK", "-"+string(errInteger), ":1", ":2", ":2", "$2", "xy")
		assert.Len(f, f.store.txns, 1)
	})
}

func TestBlindWritesReadNothing(t *testing.T) {
	withDoor(t, func(f *fixture) {
		f.connect().send("SET a 1 EX 5", "MSET b 1 c 2", "SETEX d 1 1").expect("+OK", "+OK", "+OK")
		assert.Empty(f, f.store.txns[0].Checks)
	})
}

func TestTimeToLiveIsRoundedAndAPastTimeDeletes(t *testing.T) {
	withDoor(t, func(f *fixture) {
		c := f.connect().send("SET a 1 PX 1500", "TTL a", "SET b 1", "SET c 1").expect("+OK", ":2", "+OK", "+OK")
		time.Sleep(time.Millisecond)
		c.send("PTTL a", "TTL a", "EXPIRE b 0", "SET c 2 PXAT 1").expect(":1499", ":1", ":1", "+OK")
		assert.Zero(f, f.store.records["ub"])
		assert.Zero(f, f.store.records["uc"])
	})
}

func TestBatchThatIsTooLargeRunsOneAtATime(t *testing.T) {
	withDoor(t, func(f *fixture) {
		for _, key := range []kv.Key{"ua", "ub", "uc"} {
			f.store.records[key] = kv.Record{Value: make([]byte, 6<<20)}
		}
		f.connect().send("INCR n", "STRLEN a", "STRLEN b", "MGET a a a", "STRLEN c", "INCR n").
			expect(":1", ":6291456", ":6291456", "-ERR "+kv.ErrOperationTooLarge.Error(), ":6291456", ":2")
	})
}

func TestLongPipelineIsAnsweredInTimeWhenTheClusterHangs(t *testing.T) {
	withDoor(t, func(f *fixture) {
		f.store.before = func(kv.Txn) error {
			time.Sleep(3 * time.Second)
			return fmt.Errorf("%w: no vote", kv.ErrOutcomeUnknown)
		}
		const pairs = 20_000
		c, began := f.connect(), time.Now()
		c.send(slices.Repeat([]string{"INCR n", "GET n"}, pairs)...)
		c.expect(slices.Repeat([]string{"-ERR outcome unknown", "-ERR " + errUnanswered.Error()}, maxBatchCommands/2)...)
		c.expect(slices.Repeat([]string{"-ERR " + errShed.Error()}, 2*pairs-maxBatchCommands)...)
		assert.Less(f, time.Since(began), 4*time.Second)

		f.store.before = nil
		c.send("INCR n").expect(":1")
	})
}

func TestExecDoesNotRunAfterAWatchThatFailed(t *testing.T) {
	withDoor(t, func(f *fixture) {
		f.connect().send("WATCH a", "MULTI", "SET a 1", "EXEC", "EXISTS a").
			expect("-ERR @1:=down", "+OK", "+QUEUED", "-EXECABORT Transaction discarded because WATCH has failed.", ":0")
	})
}

func TestQueueIsBounded(t *testing.T) {
	withDoor(t, func(f *fixture) {
		c := f.connect().send("MULTI").expect("+OK")
		c.send(slices.Repeat([]string{"PING"}, maxQueued)...).expect(slices.Repeat([]string{"+QUEUED"}, maxQueued)...)
		c.send("PING", "EXEC").expect("-ERR "+errQueueFull.Error(), "-EXECABORT Transaction discarded because of previous errors.")
	})
}

func TestHTTPRunsNoLine(t *testing.T) {
	withDoor(t, func(f *fixture) {
		f.connect().send("POST / HTTP/1.1", "Host: x", "", "SET a 1").expect("-ERR " + resp.ErrHTTP.Error()).expectEnd()
		assert.Empty(f, f.store.txns)
	})
}

func TestSlowSubscriberIsDisconnectedAndDelaysNobody(t *testing.T) {
	withDoor(t, func(f *fixture) {
		subscribe := func() *client {
			return f.connect().send("SUBSCRIBE t").expect("*3", "$9", "subscribe", "$1", "t", ":1")
		}
		slow, quick, content, began := subscribe(), subscribe(), strings.Repeat("x", 1<<20), time.Now()
		for i := range maxUnread>>20 + 1 {
			receivers, err := f.master.Broadcast(f.Context(), "t", content)
			require.NoError(f, err)
			require.Equal(f, 2-i/(maxUnread>>20), receivers)
			quick.expect("*3", "$7", "message", "$1", "t", "$1048576", content)
		}
		synctest.Wait()
		assert.Zero(f, time.Since(began))
		slow.expectEnd()
	})
}

func TestClientThatDoesNotReadIsNotReadFrom(t *testing.T) {
	withDoor(t, func(f *fixture) {
		f.store.records["ua"] = kv.Record{Value: make([]byte, 4<<20)}
		c := f.connect()
		for range maxUnread >> 22 {
			c.send("GET a")
		}
		_, err := io.WriteString(c.nc, "GET a\n")
		assert.ErrorIs(f, err, io.ErrClosedPipe)
	})
}

func TestConnectionOutlivesATermButNotTheLead(t *testing.T) {
	withDoor(t, func(f *fixture) {
		c := f.connect().send("MULTI", "INCR n").expect("+OK", "+QUEUED")
		f.turn(door.Way{Master: f.master})
		synctest.Wait()
		c.send("EXEC").expect("*1", ":1")
		f.turn(door.Way{})
		c.expectEnd()
	})
}

func TestStandbySplicesWhileItHasALeader(t *testing.T) {
	withDoor(t, func(leader *fixture) {
		standby := newFixture(leader.T)
		standby.Dial = leader.dial
		standby.turn(door.Way{Leader: link.Master{Redis: "leader"}})
		c := standby.connect().send("INCR n").expect(":1")
		assert.Len(leader, leader.store.txns, 1)

		standby.turn(door.Way{})
		c.expectEnd()
		standby.connect().expect("-ERR " + errLeaderOff.Error()).expectEnd()
		standby.way.Store(nil)
		standby.connect().expect("-ERR no master leads").expectEnd()
	})
}

func TestCursorsAreBounded(t *testing.T) {
	var cs cursors
	key := kv.Key(strings.Repeat("k", generationBytes/2))
	first := cs.issue(key)
	for i := range 4 {
		_, known := cs.find(first)
		assert.True(t, known, i)
		cs.issue(key)
	}
	_, known := cs.find(first)
	assert.False(t, known)
}
