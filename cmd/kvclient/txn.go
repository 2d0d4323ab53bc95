package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/reqlist"
)

// maxList admits the largest transaction with every byte escaped.
const maxList = 100 << 20

const byteOrderMark = "\ufeff"

func (a *app) txnCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "txn",
		Short: "Run a transaction",
		Long: `Run the JSON list of requests on standard input as one transaction, and print
their results as JSON. A list may name each key once. The requests are:

  {"read":KEY}  {"write":{KEY:VALUE}}  {"delete":KEY}  {"commit":"commit"}

Nothing is written unless the list ends with a commit. The exit status is 1 if
a key that was read has changed before the commit.`,
		Example: `  kvclient txn < transfer.json
  echo '[{"write":{"a":"1"}},{"write":{"b":"2"}},{"commit":"commit"}]' | kvclient txn`,
		Args: operands(0, 0),
		RunE: func(*cobra.Command, []string) error {
			list, err := a.requestList()
			if err != nil {
				return failure(err)
			}
			return a.withClient(func(ctx context.Context, c *client.KVClient) error { return a.runList(ctx, c.Begin(), list) })
		},
	}
}

func (a *app) requestList() (reqlist.List, error) {
	if a.terminal.stdin {
		fmt.Fprintln(a.stderr, "Type the list of requests, and end it with Ctrl-D.")
	}
	text, err := io.ReadAll(io.LimitReader(a.stdin, maxList+1))
	switch {
	case err != nil:
		return reqlist.List{}, fmt.Errorf("cannot read the requests: %w", err)
	case len(text) > maxList:
		return reqlist.List{}, fmt.Errorf("standard input has more than %d MiB", maxList>>20)
	}
	return reqlist.Parse(bytes.TrimPrefix(text, []byte(byteOrderMark)))
}

func (a *app) runList(ctx context.Context, txn *client.Txn, list reqlist.List) error {
	results, err := new(reqlist.Txn).Run(ctx, listStore{txn}, list)
	if err != nil {
		return err
	}
	printed := showJSON(a, struct {
		Results []reqlist.Result `json:"results"`
	}{results})
	// After one failure the commit is not tried, so the first says how it all ended.
	for _, result := range results {
		if result.Err != nil {
			return result.Err
		}
	}
	writes := slices.ContainsFunc(list.Requests, func(r reqlist.Request) bool { return r.Op != reqlist.OpRead })
	switch {
	case writes && list.Commit:
		return afterWrite(printed)
	case writes:
		fmt.Fprintln(a.stderr, `kvclient: nothing was written, as the list does not end with {"commit":"commit"}`)
	}
	return printed
}

// listStore runs one list on a client's transaction. That remembers the versions
// it has read, so the list's own copy of them goes unused.
type listStore struct{ txn *client.Txn }

// Check leaves the limits to the server, which alone knows them.
func (listStore) Check(string, []byte) error { return nil }

func (s listStore) Read(ctx context.Context, keys []string) ([]reqlist.Record, error) {
	values, err := s.txn.GetMany(ctx, keys...)
	records := make([]reqlist.Record, len(values))
	for i, value := range values {
		records[i].Value = value
	}
	if errors.Is(err, client.ErrTooLarge) {
		err = alias{err, kv.ErrOperationTooLarge}
	}
	return records, err
}

func (s listStore) Commit(ctx context.Context, _ []reqlist.Read, writes []reqlist.Write) (err error) {
	for _, w := range writes {
		if w.Value == nil {
			err = s.txn.Del(w.Key)
		} else {
			err = s.txn.Put(w.Key, w.Value)
		}
		if err != nil {
			return err
		}
	}
	if err = s.txn.Commit(ctx); errors.Is(err, client.ErrConflict) {
		return alias{err, reqlist.ErrConflict}
	}
	return err
}

// alias is an error of the client's that also goes by the name a list knows it under.
type alias struct {
	error
	name error
}

func (e alias) Unwrap() []error { return []error{e.error, e.name} }
