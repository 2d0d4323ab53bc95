package redisdoor

import (
	"context"
	"crypto/tls"
	"net"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	roles "github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/resp"
)

func TestSubscriberLeavesALeaderThatIsFoundAfterItsEnd(t *testing.T) {
	withDoor(t, func(f *fixture) {
		c := f.connect().send("SUBSCRIBE t").expect("*3", "$9", "subscribe", "$1", "t", ":1")
		f.endWay()
		synctest.Wait()
		f.turn(door.Way{})
		require.NoError(f, c.nc.SetReadDeadline(time.Now().Add(time.Second)))
		c.expectEnd()
	})
}

func TestPipelineOfSingleReadsTakesNoLock(t *testing.T) {
	withDoor(t, func(f *fixture) {
		f.store.records["ub"] = kv.Record{Value: []byte("x")}
		c := f.connect().send("GET a", "GET b", "STRLEN b", "EXISTS c").expect("$-1", "$1", "x", ":1", ":0")
		assert.Empty(f, f.store.txns)
		assert.Equal(f, [][]kv.Key{{"ua", "ub", "uc"}}, f.store.fetches)

		c.send("MULTI", "GET a", "GET c", "EXEC").expect("+OK", "+QUEUED", "+QUEUED", "*2", "$-1", "$-1")
		assert.Len(f, f.store.txns, 1)
	})
}

func TestIdleConnectionIsNotChargedForCommandsThatHaveRun(t *testing.T) {
	withDoor(t, func(f *fixture) {
		f.connect().send("*3\r\n$3\r\nSET\r\n$1\r\na\r\n$200000\r\n" + strings.Repeat("x", 200_000) + "\r").expect("+OK")
		synctest.Wait()
		assert.Zero(f, f.held.Load())
	})
}

func TestReplyDoesNotWaitForASecondSlowRequest(t *testing.T) {
	withDoor(t, func(f *fixture) {
		f.store.before = func(kv.Txn) error {
			time.Sleep(3 * time.Second)
			return nil
		}
		began := time.Now()
		c := f.connect().send("INCR n", "MULTI", "INCR n", "EXEC").expect(":1")
		assert.Equal(f, 3*time.Second, time.Since(began))
		c.expect("+OK", "+QUEUED", "*1", ":2")
	})
}

func TestKeysEndsInTimeAndNoVisitHoldsBackAReply(t *testing.T) {
	withDoor(t, func(f *fixture) {
		pages := 0
		f.store.scan = func(ctx context.Context) (kv.Page, error) {
			if pages++; pages > 10 || !host.Sleep(ctx, f.Clock, 1500*time.Millisecond, nil) {
				return kv.Page{}, context.Cause(ctx)
			}
			return kv.Page{Next: "ua"}, nil
		}
		for command, reply := range map[string]string{"KEYS *": "-ERR " + errSlowKeys.Error(), "DBSIZE": ":0"} {
			began := time.Now()
			c := f.connect().send("SET a 1", command).expect("+OK")
			assert.Zero(f, time.Since(began), command)
			c.expect(reply)
			assert.LessOrEqual(f, time.Since(began), maxSilence+lull, command)
		}
	})
}

func TestLargeReplyIsRefusedBeforeItsCommitWhileThePortIsFull(t *testing.T) {
	withDoor(t, func(f *fixture) {
		large, refusal := strings.Repeat("x", smallShare+1), "-ERR "+errHeld.Error()
		f.store.cached, f.store.records["ua"] = true, kv.Record{Value: []byte(large)}
		f.store.scan = func(context.Context) (kv.Page, error) {
			return kv.Page{Records: []kv.Write{{Key: kv.UserKey([]byte(large))}}}, nil
		}
		c := f.connect()
		f.held.Add(maxHeld + 1)
		for _, command := range []string{"GET a", "MGET a b", "GETDEL a", "KEYS *", "SCAN 0"} {
			c.send(command).expect(refusal)
		}
		c.send("INCR n", "GETDEL a", "INCR n").expect(":1", refusal, ":2")
		f.held.Add(-maxHeld - 1)
		c.send("GET a").expect("$131073", large)
	})
}

func TestHandshakeThatHasTimedOutIsNoWake(t *testing.T) {
	withDoor(t, func(f *fixture) {
		_, nc := net.Pipe()
		w := newWire(tls.Server(nc, &tls.Config{MinVersion: tls.VersionTLS13}), &f.held)
		defer w.close(f.Context())
		w.wake()
		_, err := w.read(make([]byte, 1), 0, 0)
		assert.ErrorIs(f, err, errWoken)
		_, err = w.read(make([]byte, 1), 0, 0)
		assert.ErrorIs(f, err, os.ErrDeadlineExceeded)
	})
}

func TestRecordsOfAnEarlierAttemptDoNotCount(t *testing.T) {
	withDoor(t, func(f *fixture) {
		large := kv.Record{Value: make([]byte, 10<<20)}
		f.store.records["ua"] = large
		f.store.before = func(txn kv.Txn) error { return txn.Checks[1].Test(large) }
		c := f.connect().send("EXISTS a b").expect(":1")
		f.store.records["ub"] = large
		c.send("EXISTS a b").expect("-ERR " + kv.ErrOperationTooLarge.Error())
	})
}

func TestCallerWithoutATokenGetsLittleMemoryAndTime(t *testing.T) {
	withDoor(t, func(f *fixture) {
		const token = "0123456789abcdef"
		tokens, err := roles.ParseTokens("writer " + token)
		require.NoError(f, err)
		f.Gate = roles.NewGate(tokens)
		began, start := time.Now(), "*2\r\n$4\r\nECHO\r\n$100000\r\n"+strings.Repeat("x", resp.MaxLine)

		member := f.connect().send("AUTH " + token).expect("+OK").send(start)
		silent, mistaken := f.connect(), f.connect().send("AUTH wrong").expect("-"+string(errWrongPass))
		f.connect().send(start).expect("-" + string(errNoAuth)).expectEnd()
		assert.Zero(f, time.Since(began))

		silent.expectEnd()
		mistaken.expectEnd()
		assert.Equal(f, logInWithin, time.Since(began))
		synctest.Wait()
		member.send(strings.Repeat("x", 100_000-resp.MaxLine-1) + "\r").expect("$100000")
	})
}
