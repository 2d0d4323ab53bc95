package httpdoor

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/reqlist"
)

func openTxn() reqlist.Txn {
	return reqlist.Txn{Spoiled: "why", Entries: map[string]reqlist.Entry{
		"absent":  {Read: true},
		"deleted": {Record: reqlist.Record{Version: 7}, Read: true, Written: true},
		"empty":   {Record: reqlist.Record{Value: []byte{}}, Written: true},
		"bytes":   {Record: reqlist.Record{Value: []byte{0xff}, Version: 1 << 62}, Read: true},
	}}
}

func TestATranslogHoldsTheWholeTransaction(t *testing.T) {
	txn, err := newSealer("ours").open(encode(newSealer("ours").seal(openTxn())))
	require.NoError(t, err)
	require.Equal(t, openTxn(), txn)
	require.JSONEq(t, "[]", string(encode(newSealer("ours").seal(reqlist.Txn{}))))
}

func TestABadTranslogIsRefusedByItsCause(t *testing.T) {
	s := newSealer("ours")
	refusal := func(b []byte) error {
		_, err := s.open(encode([]string{encoding.EncodeToString(b)}))
		return err
	}
	good, err := encoding.DecodeString(s.seal(openTxn())[0])
	require.NoError(t, err)
	for i := range good {
		require.ErrorContains(t, refusal(good[:i]), "damaged")
		bad := slices.Clone(good)
		bad[i]++
		require.ErrorContains(t, refusal(bad), "damaged")
		if signed := bad[:len(bad)-crc32.Size]; headSize <= i && i < len(signed) {
			require.ErrorIs(t, refusal(binary.BigEndian.AppendUint32(signed, crc32.ChecksumIEEE(signed))), errForged)
		}
	}
	require.ErrorContains(t, refusal(append([]byte{2}, good[1:]...)), "format is 2")
	_, err = s.open(encode(newSealer("theirs").seal(openTxn())))
	require.ErrorIs(t, err, errForeign)
	for _, shape := range []string{`null`, `"x"`, `[{"key":"k"}]`, `["a","b"]`, `["!"]`} {
		_, err = s.open([]byte(shape))
		require.ErrorContains(t, err, "the translog is damaged")
	}
}
