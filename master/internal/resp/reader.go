// Package resp is a server's side of the Redis protocol: it reads commands, and writes
// replies in RESP2 or RESP3. A command is a flat array of strings or a line of words, so
// nothing that is read can nest.
package resp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
)

// The bounds on one command.
const (
	MaxLine  = 64 << 10
	maxArgs  = 1 << 17
	maxBytes = 32 << 20
)

// keptArgs is the longest list that is reused, so that one large command does not make a
// connection large for life.
const keptArgs = 1 << 10

// ProtocolError reports input after which the start of the next command is unknown.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

// ErrHTTP reports a line of an HTTP request. A web page can have a browser send one to any
// port, with commands in its body.
const ErrHTTP = ProtocolError("this port speaks the Redis protocol: send HTTP to the address of --http")

var (
	errLine  = ProtocolError(fmt.Sprintf("a line may have at most %d KiB", MaxLine>>10))
	errCount = ProtocolError(fmt.Sprintf("invalid multibulk length: a command may have at most %d arguments", maxArgs))
	errSize  = ProtocolError(fmt.Sprintf("invalid bulk length: a command may have at most %d MiB", maxBytes>>20))
)

// Reader reads commands. It takes memory for bytes that have come, never for a length that
// is only announced.
type Reader struct {
	in   *bufio.Reader
	text []byte // the arguments, end to end
	ends []int
	args [][]byte
}

// NewReader returns a reader that calls r only when it has no whole command left.
func NewReader(r io.Reader) *Reader { return &Reader{in: bufio.NewReaderSize(r, MaxLine)} }

// Next returns a command's name and arguments, which are valid until the next call.
func (r *Reader) Next() ([][]byte, error) {
	if cap(r.text) > MaxLine || cap(r.ends) > keptArgs {
		r.text, r.ends, r.args = nil, nil, nil
	}
	r.text, r.ends, r.args = r.text[:0], r.ends[:0], r.args[:0]
	for len(r.ends) == 0 { // an empty command has no reply
		line, err := r.line()
		if err != nil {
			return nil, err
		}
		if len(line) > 0 && line[0] == '*' {
			err = r.array(line[1:])
		} else {
			err = r.inline(line)
		}
		if err != nil {
			return nil, err
		}
	}
	start := 0
	for _, end := range r.ends {
		r.args, start = append(r.args, r.text[start:end:end]), end
	}
	return r.args, nil
}

func (r *Reader) line() ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	if err == nil {
		return bytes.TrimSuffix(line[:len(line)-1], []byte("\r")), nil
	}
	if errors.Is(err, bufio.ErrBufferFull) {
		return nil, errLine
	}
	return nil, err
}

func (r *Reader) array(length []byte) error {
	count, ok := ParseInt(length)
	if !ok || count > maxArgs {
		return errCount
	}
	for range count {
		line, err := r.line()
		if err != nil {
			return err
		}
		if len(line) == 0 || line[0] != '$' {
			return ProtocolError(fmt.Sprintf("expected '$', got %.1q", line))
		}
		size, ok := ParseInt(line[1:])
		if !ok || size < 0 || size > int64(maxBytes-len(r.text)) {
			return errSize
		}
		if err := r.bulk(int(size)); err != nil {
			return err
		}
	}
	return nil
}

func (r *Reader) bulk(size int) error {
	for left := size + len(crlf); left > 0; {
		part, err := r.in.Peek(min(left, max(r.in.Buffered(), 1)))
		if err != nil {
			return err
		}
		r.text, left = append(r.text, part...), left-len(part)
		_, _ = r.in.Discard(len(part)) // they are in the buffer
	}
	var ended bool
	if r.text, ended = bytes.CutSuffix(r.text, []byte(crlf)); !ended {
		return ProtocolError("a string is longer than its length says")
	}
	r.ends = append(r.ends, len(r.text))
	return nil
}

// ParseInt accepts only the shortest decimal spelling of a number, as Redis does.
func ParseInt(text []byte) (int64, bool) {
	digits, negative := bytes.CutPrefix(text, []byte("-"))
	if len(digits) == 0 || len(digits) > 19 || digits[0] == '0' && len(text) > 1 {
		return 0, false
	}
	var n uint64
	for _, digit := range digits {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		n = 10*n + uint64(digit-'0')
	}
	if negative {
		return -int64(n), n <= -math.MinInt64
	}
	return int64(n), n <= math.MaxInt64
}
