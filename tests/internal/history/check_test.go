package history

import (
	"math"
	"testing"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func request(kind Kind, value string, outcome Outcome) Request {
	return Request{Kind: kind, Key: "k", Value: value, Outcome: outcome}
}

func TestTheCheckerJudgesRequestsMadeOneAfterAnother(t *testing.T) {
	var (
		putA, getA = request(Put, "a", Done), request(Get, "a", Done)
		putB, getB = request(Put, "b", Done), request(Get, "b", Done)
		maybeB     = request(Put, "b", Unknown)
		del        = request(Del, "", Done)
		maybeDel   = request(Del, "", Unknown)
		absent     = request(Get, "", NotFound)
	)
	for name, c := range map[string]struct {
		legal    bool
		requests []Request
	}{
		"a plain history":                     {true, []Request{absent, putA, getA, del, absent}},
		"an unknown put takes effect late":    {true, []Request{maybeB, putA, getA, getB}},
		"an unknown put never takes effect":   {true, []Request{putA, maybeB, getA}},
		"an unknown put is deleted unread":    {true, []Request{maybeB, absent, del}},
		"a write is lost":                     {false, []Request{putA, absent}},
		"a read is stale":                     {false, []Request{putA, putB, getA}},
		"a deleted key returns":               {false, []Request{putA, del, getA}},
		"a failed put takes effect":           {false, []Request{request(Put, "a", Failed), getA}},
		"a failed delete takes effect":        {false, []Request{putA, request(Del, "", Failed), absent}},
		"an unknown put takes effect twice":   {false, []Request{maybeB, getB, putA, getB}},
		"an unknown put is read too early":    {false, []Request{getB, maybeB}},
		"an unknown delete explains two gaps": {false, []Request{maybeDel, putA, absent, putB, absent}},
	} {
		t.Run(name, func(t *testing.T) {
			for i := range c.requests {
				c.requests[i].Call, c.requests[i].Return = int64(2*i), int64(2*i+1)
			}
			err := Check(c.requests)
			require.Equal(t, c.legal, err == nil, err)
		})
	}
}

// plainly checks requests by the definition: a write of unknown outcome never returns.
func plainly(requests []Request) bool {
	var ops []porcupine.Operation
	for _, r := range requests {
		if r.Outcome == Unknown {
			r.Return = math.MaxInt64
		}
		ops = append(ops, porcupine.Operation{Input: r, Call: r.Call, Return: r.Return})
	}
	return porcupine.CheckOperations(porcupine.Model{
		Init: func() any { return "" },
		Step: func(state, input, _ any) (bool, any) {
			switch r := input.(Request); {
			case r.Kind == Get:
				return state == r.Value, state
			case r.Kind == Put || r.Outcome == Unknown:
				return true, r.Value
			default:
				return (state == "") == (r.Outcome == NotFound), ""
			}
		},
	}, ops)
}

func TestCountingUnknownWritesChangesNoVerdict(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var requests []Request
		values := []string{"a", "b", "c", "d", "e", "f", "g"}
		for i := range rapid.IntRange(1, len(values)).Draw(t, "requests") {
			r := rapid.SampledFrom([]Request{
				request(Put, values[i], Unknown), request(Del, "", Unknown), request(Put, values[i], Done),
				request(Del, "", Done), request(Del, "", NotFound), request(Get, "", NotFound),
				request(Get, rapid.SampledFrom(values[:i+1]).Draw(t, "value"), Done),
			}).Draw(t, "request")
			r.Call = int64(2 * i)
			r.Return = r.Call + 1 + 2*rapid.Int64Range(0, 3).Draw(t, "length")
			requests = append(requests, r)
		}
		require.Equal(t, plainly(requests), Check(requests) == nil)
	})
}

func TestAValueThatChangedInAnyByteLosesItsLabel(t *testing.T) {
	const label = "v7/50"
	require.Equal(t, label, Label(valueOf(label, 50)))
	for i := range valueOf(label, 50) {
		value := valueOf(label, 50)
		value[i]++
		require.Contains(t, Label(value), "damaged")
	}
}
