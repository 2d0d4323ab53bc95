package kvmessage

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestAQuerySelectsJustThePrefixAndWhatFollowsAKey(t *testing.T) {
	word := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 0xfe, 0xff}), 1, 3)
	selects := func(q Query, key []byte) bool {
		return bytes.Compare(q.From, key) <= 0 && (len(q.To) == 0 || bytes.Compare(key, q.To) < 0)
	}
	rapid.Check(t, func(t *rapid.T) {
		prefix, after, key := word.Draw(t, "prefix")[1:], word.Draw(t, "after"), word.Draw(t, "key")
		q, within := Prefix(prefix), bytes.HasPrefix(key, prefix)
		require.Equal(t, within, selects(q, key))
		require.Equal(t, within && bytes.Compare(key, after) > 0, selects(q.After(after), key))
		q.Reverse = true
		require.Equal(t, within && bytes.Compare(key, after) < 0, selects(q.After(after), key))
	})
}
