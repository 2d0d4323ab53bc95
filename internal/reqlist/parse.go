// Package reqlist parses and runs the request lists of Scalaris's JSON API. The HTTP
// door runs them on the master, and kvclient through the Go client:
//
//	list, err := reqlist.Parse(text)
//	results, err := new(reqlist.Txn).Run(ctx, store, list)
package reqlist

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/strictjson"
)

// Op is what a request does.
type Op string

// The requests of a list.
const (
	OpRead   Op = "read"   // {"read":KEY}
	OpWrite  Op = "write"  // {"write":{KEY:VALUE}}
	OpDelete Op = "delete" // {"delete":KEY}
	OpCommit Op = "commit" // {"commit":"commit"}
)

// Request is a step of a transaction.
type Request struct {
	Op    Op
	Key   string
	Value []byte // of a write, and else nil
}

// List is requests that name no key twice, and may end in a commit.
type List struct {
	Requests []Request // without the commit
	Commit   bool
}

// Parse reads a JSON array of requests.
func Parse(text []byte) (List, error) {
	if err := strictjson.Check(text); err != nil {
		return List{}, err
	}
	elements, err := strictjson.Array(text, kv.MaxOperationKeys+1, "a request list")
	if err != nil {
		return List{}, err
	}
	var list List
	named := map[string]bool{}
	for i, element := range elements {
		req, err := parseRequest(element)
		switch {
		case err != nil:
			return List{}, fmt.Errorf("request %d: %w", i+1, err)
		case list.Commit:
			return List{}, errors.New("a commit must be the last request of its list")
		case req.Op == OpCommit:
			list.Commit = true
		case req.Key == "":
			return List{}, fmt.Errorf("request %d: %w", i+1, kv.ErrEmptyKey)
		case named[req.Key]:
			return List{}, fmt.Errorf("the key %.64q is in the list twice", req.Key)
		default:
			named[req.Key], list.Requests = true, append(list.Requests, req)
		}
	}
	return list, nil
}

func parseRequest(element json.RawMessage) (Request, error) {
	op, argument, err := strictjson.Member(element, "a request")
	if err != nil {
		return Request{}, err
	}
	req := Request{Op: Op(op)}
	switch req.Op {
	case OpRead, OpDelete:
		req.Key, err = strictjson.String(argument, "the key")
	case OpWrite:
		if req.Key, argument, err = strictjson.Member(argument, "a write"); err == nil {
			var value string
			value, err = strictjson.String(argument, "the value")
			req.Value = []byte(value)
		}
	case OpCommit:
		// Later Scalaris clients send "". Any other word may well mean the opposite.
		var word string
		if word, err = strictjson.String(argument, "a commit's argument"); err == nil && word != string(OpCommit) && word != "" {
			err = fmt.Errorf(`a commit is {"commit":"commit"}, not %.32q: to abort, leave it out`, word)
		}
	default:
		err = fmt.Errorf("%.32q is none of read, write, delete and commit", op)
	}
	return req, err
}
