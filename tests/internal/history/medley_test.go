package history

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func holding(keys []string, numbers ...int) Values {
	values := Values{}
	for i, n := range numbers {
		values[keys[i]] = fmt.Sprint(n, "#v1/0")
	}
	return values
}

func TestEachInvariantCanFail(t *testing.T) {
	count := func(n int) Values { return holding([]string{counter}, n) }
	increment := func(from int, outcome Outcome) Request { return txn(count(from), count(from+1), outcome) }
	for complaint, requests := range map[string][]Request{
		"the accounts total 5":  inTurn(txn(holding(accounts, 5, -3, 3, 0, 0), nil, Done)),
		"write skew":            inTurn(txn(holding(rivals, 1, 1), nil, Done)),
		"a lost update":         inTurn(lasting(increment(0, Done)), lasting(increment(0, Done))),
		"is 0 after 1 to 1 inc": inTurn(increment(0, Done), txn(count(0), nil, Done)),
		"is 2 after 0 to 1 inc": inTurn(increment(0, Unknown), increment(1, Failed), txn(count(2), nil, Done)),
	} {
		assert.ErrorContains(t, checkInvariants(requests), complaint)
	}
	require.NoError(t, checkInvariants(inTurn(
		increment(0, Unknown), increment(0, Unknown), increment(1, Done), txn(count(2), nil, Done),
		txn(holding(accounts, 5, -3), nil, Done), txn(holding(accounts, 5, 0, 0, 0, 0), nil, Conflict),
	)))
}

func TestAScanMustHaveEachFixedKeyOnceAndInOrder(t *testing.T) {
	require.NoError(t, judgeScan(slices.Concat(fixed, loose), true))
	require.NoError(t, judgeScan(fixed[:3], false))
	require.Error(t, judgeScan(fixed[1:], true))
	require.Error(t, judgeScan(slices.Concat(fixed[:1], fixed), true))
	require.Error(t, judgeScan(slices.Concat(loose, fixed), false))
}

func TestALeaseMustEndNeitherEarlyNorLate(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(second, 0) }
	l := lease{earliest: at(10), latest: at(12)}
	require.Error(t, l.judge(NotFound, at(8), at(9)))
	require.NoError(t, l.judge(NotFound, at(9), at(10)))
	require.NoError(t, l.judge(Done, at(12), at(13)))
	require.Error(t, l.judge(Done, at(13), at(14)))
}
