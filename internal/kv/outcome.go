package kv

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tandemkv/tandem/kvmessage"
)

// The ways in which a request can end badly. Unless an error is
// ErrOutcomeUnknown, the request has failed and will never take effect.
var (
	ErrNotFound       = errors.New("no such key")
	ErrEmptyKey       = errors.New("the key is empty")
	ErrKeyTooLarge    = errors.New("the key is too large")
	ErrValueTooLarge  = errors.New("the value is too large")
	ErrDenied         = errors.New("denied")
	ErrOutcomeUnknown = errors.New("outcome unknown")
)

// ErrCorrupt marks damage to stored data, as opposed to a failure to reach it.
var ErrCorrupt = errors.New("corrupt")

// Refusal is a replica's reason for not doing what it was asked.
type Refusal struct {
	Slave  uint64
	Reason string
}

// Refusals is the error of a request that replicas refused, the primary first.
type Refusals []Refusal

func (rs Refusals) Error() string {
	lines := make([]string, len(rs))
	for i, r := range rs {
		lines[i] = fmt.Sprintf("@%d:=%s", r.Slave, r.Reason)
	}
	return strings.Join(lines, "\n")
}

// Failure returns the message that reports err to a client.
func Failure(err error) kvmessage.KVMessage {
	_, refused := errors.AsType[Refusals](err)
	conflict, conflicted := errors.AsType[*Conflict](err)
	switch {
	case errors.Is(err, ErrOutcomeUnknown):
		return kvmessage.Failure(kvmessage.CodeUnknown, kvmessage.UnknownErrorPrefix+err.Error())
	case errors.Is(err, ErrNotFound):
		return kvmessage.Failure(kvmessage.CodeNotFound, kvmessage.DoesNotExist)
	case errors.Is(err, ErrEmptyKey), errors.Is(err, kvmessage.ErrFormat):
		return kvmessage.Failure(kvmessage.CodeInvalid, kvmessage.FormatIncorrect)
	case errors.Is(err, ErrKeyTooLarge), errors.Is(err, kvmessage.ErrKeyTooLarge):
		return kvmessage.Failure(kvmessage.CodeTooLarge, kvmessage.OversizedKey)
	case errors.Is(err, ErrValueTooLarge), errors.Is(err, kvmessage.ErrValueTooLarge):
		return kvmessage.Failure(kvmessage.CodeTooLarge, kvmessage.OversizedValue)
	case errors.Is(err, ErrOperationTooLarge), errors.Is(err, kvmessage.ErrTooLarge):
		return kvmessage.Failure(kvmessage.CodeTooLarge, kvmessage.UnknownErrorPrefix+err.Error())
	case errors.Is(err, ErrInvalid):
		return kvmessage.Failure(kvmessage.CodeInvalid, kvmessage.UnknownErrorPrefix+err.Error())
	case errors.Is(err, ErrDenied):
		return kvmessage.Failure(kvmessage.CodeDenied, kvmessage.UnknownErrorPrefix+err.Error())
	case conflicted:
		reply := kvmessage.Failure(kvmessage.CodeConflict, kvmessage.UnknownErrorPrefix+err.Error())
		reply.Key, reply.Version = []byte(conflict.Key.Name()), uint64(conflict.Version)
		return reply
	case refused:
		return kvmessage.Failure(kvmessage.CodeFailed, err.Error())
	}
	return kvmessage.Failure(kvmessage.CodeFailed, kvmessage.UnknownErrorPrefix+err.Error())
}

// Success returns the message that reports a request done.
func Success() kvmessage.KVMessage {
	return kvmessage.KVMessage{Type: kvmessage.Resp, Message: kvmessage.Success}
}

// Found returns the message that answers a read.
func Found(name []byte, r Record) kvmessage.KVMessage {
	return kvmessage.KVMessage{Type: kvmessage.Resp, Version: uint64(r.Version), Expires: r.Expires, Key: name, Value: r.Value}
}
