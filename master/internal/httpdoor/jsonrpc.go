package httpdoor

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tandemkv/tandem/internal/access"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/reqlist"
	"github.com/tandemkv/tandem/internal/strictjson"
)

// maxCall admits the largest key and value with every byte escaped, beside either a
// second such value or the largest translog.
func maxCall(limits kv.Limits) int {
	const escaped, punctuation = len(`\u0000`), 1 << 20
	return escaped*(limits.Key+limits.Value) + max(escaped*limits.Value, maxTranslog) + punctuation
}

const (
	maxMembers = 16 // of a call, which has a use for three
	resultOK   = `"ok"`
)

var errUnknownMethod = errors.New("unknownreq")

type failure struct {
	Failure string  `json:"failure"`
	Value   *string `json:"value,omitempty"`
}

func failed(err error) json.RawMessage { return encode(failure{Failure: reason(err)}) }

func rpcReply(status int, result, id json.RawMessage) reply {
	if id == nil {
		id = json.RawMessage("null")
	}
	return jsonReply(status, slices.Concat([]byte(`{"result":`), bytes.TrimSpace(result), []byte(`,"id":`), id, []byte("}\n")))
}

// rpcRefusal answers a call that has not been run. It has the call's id, if that can be read.
func (c *call) rpcRefusal(err error) reply {
	status, ok := ownStatus(err)
	if !ok {
		status = http.StatusOK
	}
	var id json.RawMessage
	if c.body != nil && !errors.Is(strictjson.Check(c.body), strictjson.ErrSyntax) {
		envelope, _ := strictjson.Object(c.body, maxMembers, "a call")
		id = envelope["id"]
	}
	return rpcReply(status, failed(err), id)
}

func (c *call) rpc(ctx context.Context) (reply, error) {
	flaw := strictjson.Check(c.body)
	if errors.Is(flaw, strictjson.ErrSyntax) {
		return reply{}, statusError{flaw, http.StatusBadRequest}
	}
	envelope, err := strictjson.Object(c.body, maxMembers, "a call")
	if err != nil {
		return reply{}, err
	}
	var result json.RawMessage
	if flaw == nil {
		result, flaw = c.invoke(ctx, envelope["method"], envelope["params"])
	}
	if errors.Is(flaw, kv.ErrDenied) {
		return reply{}, flaw
	}
	if flaw != nil {
		result = failed(flaw)
	}
	return rpcReply(http.StatusOK, result, envelope["id"]), nil
}

func (c *call) invoke(ctx context.Context, name, params json.RawMessage) (json.RawMessage, error) {
	method, err := strictjson.String(name, "the method")
	if err != nil {
		return nil, err
	}
	needs := access.ForMethod(method)
	if needs == access.Unlisted {
		return nil, errUnknownMethod
	}
	if err := c.pass.Check(needs); err != nil {
		return nil, err
	}
	switch method {
	case "nop", "notify":
		return []byte(resultOK), nil
	case "read":
		return c.read(ctx, params)
	case "write":
		return c.write(ctx, params)
	case "delete":
		return c.remove(ctx, params)
	case "test_and_set":
		return c.testAndSet(ctx, params)
	case "req_list":
		return c.runList(ctx, params)
	case "publish":
		return onTopic(ctx, params, "the content", c.master.Publish)
	case "subscribe":
		return onTopic(ctx, params, "the URL", c.master.Subscribe)
	case "unsubscribe":
		return onTopic(ctx, params, "the URL", c.master.Unsubscribe)
	case "get_subscribers":
		return c.subscribers(ctx, params)
	}
	return nil, errUnknownMethod
}

// stringParams reads params that are a string for each of names.
func stringParams(params json.RawMessage, names ...string) ([]string, error) {
	elements, err := strictjson.Array(params, len(names), "params")
	if err != nil {
		return nil, err
	}
	if len(elements) < len(names) {
		return nil, fmt.Errorf("params lack %s", strings.Join(names[len(elements):], " and "))
	}
	texts := make([]string, len(names))
	for i, element := range elements {
		if texts[i], err = strictjson.String(element, names[i]); err != nil {
			return nil, err
		}
	}
	return texts, nil
}

// keyAnd reads params that are a key, and then a value for each of names.
func keyAnd(params json.RawMessage, names ...string) (key kv.Key, values [][]byte, _ error) {
	texts, err := stringParams(params, slices.Insert(names, 0, "the key")...)
	if err != nil {
		return "", nil, err
	}
	for _, text := range texts[1:] {
		values = append(values, []byte(text))
	}
	return kv.Users + kv.Key(texts[0]), values, nil
}

// text returns a stored value for a reply.
func (c *call) text(value []byte) (string, error) {
	if err := c.room.takeText(value); err != nil {
		return "", err
	}
	return strictjson.Text(value)
}

func (c *call) read(ctx context.Context, params json.RawMessage) (json.RawMessage, error) {
	key, _, err := keyAnd(params)
	if err != nil {
		return nil, err
	}
	record, err := c.master.Get(ctx, key)
	if err != nil {
		return nil, err
	}
	if !record.Exists() {
		return nil, errors.New(reqlist.NotFound)
	}
	text, err := c.text(record.Value)
	return encode(text), err
}

func (c *call) write(ctx context.Context, params json.RawMessage) (json.RawMessage, error) {
	key, values, err := keyAnd(params, "the value")
	if err == nil {
		_, err = c.master.Commit(ctx, kv.Put(key, values[0]))
	}
	return []byte(resultOK), err
}

func (c *call) remove(ctx context.Context, params json.RawMessage) (json.RawMessage, error) {
	key, _, err := keyAnd(params)
	if err != nil {
		return nil, err
	}
	_, err = c.master.Commit(ctx, kv.Del(key))
	if err != nil && !errors.Is(err, kv.ErrNotFound) {
		return nil, err
	}
	location, _ := c.master.Locate(key) // fails only for a key that Commit refuses
	deleted, each := len(location.Replicas), "ok"
	if err != nil {
		deleted, each = 0, "undef"
	}
	return encode(struct {
		OK      int      `json:"ok"`
		Results []string `json:"results"`
	}{deleted, slices.Repeat([]string{each}, len(location.Replicas))}), nil
}

func (c *call) testAndSet(ctx context.Context, params json.RawMessage) (json.RawMessage, error) {
	key, values, err := keyAnd(params, "the old value", "the new value")
	if err != nil {
		return nil, err
	}
	var current []byte
	txn := kv.Put(key, values[1])
	txn.Checks = []kv.Check{kv.If(key, func(r kv.Record) bool {
		current = r.Value
		return !r.Exists() || bytes.Equal(r.Value, values[0])
	})}
	_, err = c.master.Commit(ctx, txn)
	if _, changed := errors.AsType[*kv.Conflict](err); !changed {
		return []byte(resultOK), err
	}
	text, err := c.text(current)
	if err != nil {
		return nil, fmt.Errorf("key_changed, and %w", err)
	}
	return encode(failure{Failure: "key_changed", Value: &text}), nil
}
