package client

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tandemkv/tandem/kvmessage"
)

// Under [errors.Is], the error of a call matches exactly one of these. It also
// matches its cause, such as [context.DeadlineExceeded].
var (
	// ErrNotFound reports that the key does not exist.
	ErrNotFound = errors.New("not found")

	// ErrTooLarge reports a key, value or transaction past the server's limit.
	ErrTooLarge = errors.New("too large")

	// ErrInvalid reports a request that makes no sense, such as an empty key.
	ErrInvalid = errors.New("invalid request")

	// ErrConflict reports a request that the store's present state rules out, such
	// as a condition that does not hold, or a transaction whose reads are stale.
	ErrConflict = errors.New("conflict")

	// ErrDenied reports a token that is missing or unknown, or whose role is too weak.
	// The request has changed nothing.
	ErrDenied = errors.New("denied")

	// ErrFailed reports a request that has changed nothing and never will, so
	// that it is safe to try again.
	ErrFailed = errors.New("failed")

	// ErrOutcomeUnknown reports a write that may have taken effect, or may yet.
	ErrOutcomeUnknown = errors.New("outcome unknown")
)

// failure is the error of a call.
type failure struct {
	kind  error
	text  string
	cause error // nil if the text is a server's
}

func (f *failure) Error() string        { return f.text }
func (f *failure) Is(target error) bool { return target == f.kind }
func (f *failure) Unwrap() error        { return f.cause }

func invalid(text string) error { return &failure{kind: ErrInvalid, text: text} }

// failed returns the error of a request that has had no effect.
func failed(cause error) error {
	if refusal, ok := errors.AsType[*failure](cause); ok && refusal.Is(ErrDenied) { // of a connection's token
		return refusal
	}
	return &failure{kind: ErrFailed, text: cause.Error(), cause: cause}
}

func outcomeUnknown(cause error) error {
	return &failure{kind: ErrOutcomeUnknown, text: fmt.Sprintf("%v: %v", ErrOutcomeUnknown, cause), cause: cause}
}

// effect says whether a request changes anything, which decides whether it may
// be repeated, and what the lack of an answer means.
type effect uint8

const (
	read effect = iota
	write
)

// unanswered returns the error of a request that the server may have seen.
func (e effect) unanswered(cause error) error {
	if e == write {
		return outcomeUnknown(cause)
	}
	return failed(cause)
}

// judge returns the error that reply reports, if any.
func (e effect) judge(reply *kvmessage.KVMessage) error {
	if reply.Type != kvmessage.Resp {
		return e.unanswered(unexpected(reply))
	}
	// The classic prefix says nothing, and is easily taken for an unknown outcome.
	text := strings.TrimPrefix(reply.Message, kvmessage.UnknownErrorPrefix)
	var kind error
	switch reply.Code {
	case "":
		return nil
	case kvmessage.CodeNotFound:
		kind = ErrNotFound
	case kvmessage.CodeTooLarge:
		kind = ErrTooLarge
	case kvmessage.CodeInvalid:
		kind = ErrInvalid
	case kvmessage.CodeConflict:
		kind = ErrConflict
	case kvmessage.CodeDenied:
		kind = ErrDenied
	case kvmessage.CodeFailed:
		kind = ErrFailed
	default:
		// Like CodeUnknown, a newer server's code does not promise that nothing happened.
		if e == read || !strings.Contains(text, ErrOutcomeUnknown.Error()) {
			return e.unanswered(errors.New(text))
		}
		kind = ErrOutcomeUnknown
	}
	return &failure{kind: kind, text: text}
}

func unexpected(reply *kvmessage.KVMessage) error {
	return fmt.Errorf("the server sent an unexpected reply (type %q, message %q)", reply.Type, reply.Message)
}
