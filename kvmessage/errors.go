package kvmessage

import "errors"

// ErrUnparseable reports a stream that is not well-formed XML, ends inside a
// message, has a DOCTYPE or nests too deeply. Nothing more can be read from it.
var ErrUnparseable = errors.New("the message is not well-formed XML")

// These errors refuse one message and leave the stream usable. So that the
// refusal can be answered, [Reader.Read] keeps the message's Type, ID and
// TPCOpId, as far as they can be had.
var (
	// ErrFormat reports well-formed XML that is no valid message.
	ErrFormat = errors.New("the message's format is incorrect")

	// ErrKeyTooLarge reports a message past the limit that is mostly Key.
	ErrKeyTooLarge = errors.New("the message's key is too large")

	// ErrValueTooLarge reports a message past the limit that is mostly Value.
	ErrValueTooLarge = errors.New("the message's value is too large")

	// ErrTooLarge reports any other message past the limit, or one with more
	// markup than any operation needs.
	ErrTooLarge = errors.New("the message is too large")

	// ErrNoMemory reports a message within the limit for which the [Budget] had
	// no room. It may be sent again.
	ErrNoMemory = errors.New("no memory is free for a message of this size")
)

var (
	errKeyNotText   = errors.New("the key has bytes that XML cannot carry: send the request with an id to get base64")
	errValueNotText = errors.New("the value has bytes that XML cannot carry: send the request with an id to get base64")
	errReleased     = errors.New("the reader has been released")
)
