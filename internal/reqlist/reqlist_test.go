package reqlist

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
)

// store serves its records, and notes what is committed.
type store struct {
	records            map[string]Record
	readErr, commitErr error
	reads              []Read
	writes             []Write
}

func (s *store) Check(key string, value []byte) error {
	return kv.Limits{Key: 8, Value: 8}.Check(kv.UserKey([]byte(key)), value)
}

func (s *store) Read(_ context.Context, keys []string) (records []Record, _ error) {
	for _, key := range keys {
		records = append(records, s.records[key])
	}
	return records, s.readErr
}

func (s *store) Commit(_ context.Context, reads []Read, writes []Write) error {
	s.reads, s.writes = reads, writes
	return s.commitErr
}

func run(t *testing.T, txn *Txn, s *store, text string) string {
	t.Helper()
	list, err := Parse([]byte(text))
	require.NoError(t, err)
	results, err := txn.Run(t.Context(), s, list)
	require.NoError(t, err)
	out, err := json.Marshal(results)
	require.NoError(t, err)
	return string(out)
}

func TestABadListIsRefusedByItsCause(t *testing.T) {
	for text, cause := range map[string]string{
		`[`:                                  "unparseable",
		`{}`:                                 "must be an array",
		`["read"]`:                           "request 1: a request must be an object",
		`[{}]`:                               "is empty",
		`[{"read":"a","delete":"b"}]`:        "too many members",
		`[{"write":{"k":"a","k":"b"}}]`:      "too many members",
		`[{"add":"a"}]`:                      `"add" is none of`,
		`[{"read":1}]`:                       "the key must be a string, and is a number",
		`[{"read":""}]`:                      "the key is empty",
		`[{"write":{"k":null}}]`:             "the value must be a string, and is null",
		`[{"write":{"\ud800":""}}]`:          "lone surrogate",
		`[{"read":"a"},{"delete":"\u0061"}]`: "twice",
		`[{"commit":"commit"},{"read":"a"}]`: "last",
		"[" + strings.Repeat("0,", 2*kv.MaxOperationKeys) + "0]": "the limit is",
	} {
		_, err := Parse([]byte(text))
		require.ErrorContains(t, err, cause)
	}
}

func TestATransactionRepeatsItsReadsAndSeesItsWrites(t *testing.T) {
	s, txn := &store{records: map[string]Record{"a": {[]byte("1"), 7}, "b": {[]byte("2"), 8}}}, &Txn{}
	run(t, txn, s, `[{"read":"a"},{"read":"b"},{"read":"none"},{"write":{"c":""}}]`)
	s.records = map[string]Record{"a": {[]byte("new"), 9}, "none": {[]byte("new"), 10}}
	require.JSONEq(t, `[{"op":"delete","key":"b","value":"ok"}]`, run(t, txn, s, `[{"delete":"b"}]`))
	require.JSONEq(t, `[
		{"op":"read","key":"a","value":"1"}, {"op":"read","key":"b","fail":"not_found"},
		{"op":"read","key":"c","value":""}, {"op":"read","key":"none","fail":"not_found"},
		{"op":"commit","key":"ok","value":"ok"}]`,
		run(t, txn, s, `[{"read":"a"},{"read":"b"},{"read":"c"},{"read":"none"},{"commit":"commit"}]`))
	require.Equal(t, []Read{{"a", 7}, {"b", 8}, {"none", 0}}, s.reads)
	require.Equal(t, []Write{{"b", nil}, {"c", []byte{}}}, s.writes)
	require.Zero(t, *txn)
}

func TestAFailedRequestKeepsTheOthersFromCommitting(t *testing.T) {
	for fail, bad := range map[string]struct {
		store   store
		request string
	}{
		"timeout":                {store{readErr: errors.New("down")}, `{"read":"a"}`},
		"the value is not UTF-8": {store{records: map[string]Record{"a": {[]byte{0xff}, 1}}}, `{"read":"a"}`},
		"the value is too large": {store{}, `{"write":{"a":"123456789"}}`},
		"the key is too large":   {store{}, `{"read":"123456789"}`},
	} {
		txn := &Txn{}
		require.Contains(t, run(t, txn, &bad.store, "["+bad.request+"]"), `"fail":"`+fail)
		require.Contains(t, run(t, txn, &bad.store, `[{"write":{"b":"v"}},{"commit":"commit"}]`), `"key":"fail"`)
		require.Empty(t, bad.store.writes, fail)
	}
}

func TestOnlyAConflictIsAnAbort(t *testing.T) {
	for fail, err := range map[string]error{"abort": fmt.Errorf("%w: k", ErrConflict), "outcome unknown": kv.ErrOutcomeUnknown} {
		require.Contains(t, run(t, &Txn{}, &store{commitErr: err}, `[{"delete":"k"},{"commit":"commit"}]`),
			`{"op":"commit","key":"fail","value":"fail","fail":"`+fail+`"}`)
	}
}

func TestATransactionIsBoundedAcrossItsLists(t *testing.T) {
	s, txn := &store{}, &Txn{Entries: map[string]Entry{"a": {Record: Record{Value: make([]byte, kv.MaxOperationBytes-1)}}}}
	_, err := txn.Run(t.Context(), s, List{Requests: []Request{{Op: OpDelete, Key: "b"}}, Commit: true})
	require.ErrorIs(t, err, kv.ErrOperationTooLarge)
	require.Empty(t, s.writes)
}
