package history

import (
	"fmt"
	"maps"
	"math"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func txn(reads, writes Values, outcome Outcome) Request {
	return Request{Kind: Txn, Reads: reads, Writes: writes, Outcome: outcome}
}

func got(key, value string) Request {
	if value == "" {
		return Request{Kind: Get, Key: key, Outcome: NotFound}
	}
	return Request{Kind: Get, Key: key, Value: value, Outcome: Done}
}

// lasting marks a request that is still under way when the last one ends.
func lasting(r Request) Request {
	r.Return = math.MaxInt32
	return r
}

// inTurn has each request begin after the one before.
func inTurn(requests ...Request) []Request {
	for i := range requests {
		requests[i].Call, requests[i].Return = int64(2*i), max(requests[i].Return, int64(2*i+1))
	}
	return requests
}

func TestTheCheckerJudgesTransactions(t *testing.T) {
	var (
		none, old, next = Values{"x": "", "y": ""}, Values{"x": "x0", "y": "y0"}, Values{"x": "x1", "y": "y1"}
		x1, x2, y1      = Values{"x": "x1"}, Values{"x": "x2"}, Values{"y": "y1"}
		start           = txn(none, old, Done)
		lease           = Request{Kind: Put, Key: "x", Value: "x0", TTL: time.Second, Outcome: Done}
	)
	for name, c := range map[string]struct {
		legal    bool
		requests []Request
	}{
		"one of two rivals conflicts":      {true, inTurn(start, lasting(txn(old, x1, Done)), lasting(txn(old, y1, Conflict)))},
		"reads straddle a transaction":     {true, inTurn(start, lasting(txn(old, next, Done)), got("x", "x0"), got("y", "y1"))},
		"an unknown one comes late":        {true, inTurn(start, txn(old, next, Unknown), got("x", "x0"), got("x", "x1"), got("y", "y1"))},
		"an unknown one never comes":       {true, inTurn(start, txn(old, next, Unknown), txn(old, x2, Done), got("y", "y0"))},
		"an unknown one causes a conflict": {true, inTurn(start, txn(old, next, Unknown), txn(old, nil, Conflict))},
		"a key expires":                    {true, inTurn(lease, got("x", "x0"), got("x", ""))},

		"write skew":                           {false, inTurn(start, lasting(txn(old, x1, Done)), lasting(txn(old, y1, Done)))},
		"write skew on absent keys":            {false, inTurn(lasting(txn(none, x1, Done)), lasting(txn(none, y1, Done)))},
		"a lost update":                        {false, inTurn(start, lasting(txn(old, x1, Done)), lasting(txn(old, x2, Done)))},
		"plain reads see half":                 {false, inTurn(start, lasting(txn(old, next, Done)), got("x", "x1"), got("y", "y0"))},
		"a committed read sees half":           {false, inTurn(start, lasting(txn(old, next, Done)), txn(Values{"x": "x0", "y": "y1"}, nil, Done))},
		"half of an unknown one takes effect":  {false, inTurn(start, txn(old, next, Unknown), got("x", "x1"), got("y", "y0"))},
		"half of an unknown delete does":       {false, inTurn(start, txn(old, none, Unknown), got("x", ""), got("y", "y0"))},
		"an unknown one ignores its condition": {false, inTurn(start, txn(old, y1, Unknown), txn(old, x2, Done), got("y", "y1"))},
		"a committed read is stale":            {false, inTurn(start, txn(old, next, Done), txn(old, nil, Done))},
		"a failed one takes effect":            {false, inTurn(start, txn(old, next, Failed), got("x", "x1"))},
		"one that conflicts takes effect":      {false, inTurn(start, txn(none, next, Conflict), got("x", "x1"))},
		"a conflict has no cause":              {false, inTurn(start, txn(old, next, Conflict))},
		"an expired key comes back":            {false, inTurn(lease, got("x", ""), got("x", "x0"))},
	} {
		t.Run(name, func(t *testing.T) {
			if err := Check(c.requests); c.legal {
				require.NoError(t, err)
			} else {
				require.ErrorAs(t, err, new(*Violation))
			}
		})
	}
}

func TestACheckThatRunsOutOfTimeIsNoPass(t *testing.T) {
	var requests []Request
	for i := range 40 {
		requests = append(requests, txn(nil, Values{"x": fmt.Sprint(i)}, Unknown))
	}
	requests = inTurn(append(requests, got("x", "never written"))...)
	require.ErrorContains(t, checkWithin(requests, time.Millisecond), "could not be checked")
}

// serially checks transactions by the definition: one of unknown outcome never returns,
// and does nothing if its reads are stale.
func serially(requests []Request) bool {
	var ops []porcupine.Operation
	for _, r := range requests {
		if r.Outcome == Unknown {
			r.Return = math.MaxInt64
		}
		ops = append(ops, porcupine.Operation{Input: r, Call: r.Call, Return: r.Return})
	}
	return porcupine.CheckOperations(porcupine.Model{
		Init:  func() any { return Values{"x": "", "y": ""} },
		Equal: func(a, b any) bool { return maps.Equal(a.(Values), b.(Values)) },
		Step: func(state, input, _ any) (bool, any) {
			r, next := input.(Request), maps.Clone(state.(Values))
			if maps.Copy(next, r.Reads); !maps.Equal(next, state.(Values)) {
				return r.Outcome != Done, state
			}
			maps.Copy(next, r.Writes)
			return r.Outcome != Conflict, next
		},
	}, ops)
}

func TestShorteningTheSearchOfAGroupChangesNoVerdict(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var requests []Request
		written := map[string][]string{"x": {""}, "y": {""}}
		for i := range rapid.IntRange(1, 6).Draw(t, "requests") {
			r := txn(Values{}, Values{}, rapid.SampledFrom([]Outcome{Done, Done, Unknown, Conflict}).Draw(t, "outcome"))
			if r.Outcome != Done {
				r.Reads["x"] = "" // only the reads of those that commit are checked
			}
			for _, key := range []string{"x", "y"} {
				if r.Outcome == Done && rapid.Bool().Draw(t, "read") {
					r.Reads[key] = rapid.SampledFrom(written[key]).Draw(t, "seen")
				}
				if rapid.Bool().Draw(t, "write") {
					r.Writes[key] = rapid.SampledFrom([]string{fmt.Sprint(key, i), ""}).Draw(t, "value")
					written[key] = append(written[key], r.Writes[key])
				}
			}
			r.Call = int64(2 * i)
			r.Return = r.Call + 1 + 2*rapid.Int64Range(0, 3).Draw(t, "length")
			requests = append(requests, r)
		}
		require.Equal(t, serially(requests), Check(requests) == nil)
	})
}
