package redisdoor

import (
	"errors"
	"fmt"

	"github.com/tandemkv/tandem/internal/kv"
)

// redisError is an error as Redis words it, code included, since clients go by the words.
type redisError string

func (e redisError) Error() string { return string(e) }

const (
	errSyntax  = redisError("ERR syntax error")
	errInteger = redisError("ERR value is not an integer or out of range")
)

func errorf(format string, args ...any) error { return redisError(fmt.Sprintf("ERR "+format, args...)) }

func wrongArity(name string) error { return errorf("wrong number of arguments for '%s' command", name) }

// describe returns the reply for an error. The store's all have the code ERR, since other
// codes make clients send a write again.
func describe(err error) string {
	if known, ok := errors.AsType[redisError](err); ok {
		return string(known)
	}
	switch {
	case errors.Is(err, kv.ErrOutcomeUnknown):
		return "ERR outcome unknown"
	case errors.Is(err, kv.ErrKeyTooLarge):
		return "ERR " + err.Error() + ": see the master's --max-key-size"
	case errors.Is(err, kv.ErrValueTooLarge):
		return "ERR " + err.Error() + ": see the master's --max-value-size"
	}
	return "ERR " + err.Error()
}

// errUnanswered is for a read whose answer rests on writes that may not have happened.
var errUnanswered = errors.New("the read has failed, since the writes sent with it were not confirmed")

// outcomeFor returns what a transaction's error means for one of its commands.
func outcomeFor(cmd *command, err error) error {
	if cmd.access&writes == 0 && errors.Is(err, kv.ErrOutcomeUnknown) {
		return errUnanswered
	}
	return err
}
