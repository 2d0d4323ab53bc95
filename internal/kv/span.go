package kv

import "github.com/tandemkv/tandem/kvmessage"

// The bounds on a page of a scan. A page always has room for one record.
const (
	DefaultPageKeys = 1_000
	MaxPageKeys     = 10_000
	MaxPageBytes    = 1 << 20
)

// Span is the keys from From up to, and not including, To, and the order to visit them
// in. An empty To is no bound.
type Span struct {
	From, To Key
	Reverse  bool
}

// UserSpan returns the users' keys that a query selects.
func UserSpan(q kvmessage.Query) Span {
	span := Span{From: UserKey(q.From), To: UserKey(q.To), Reverse: q.Reverse}
	if len(q.To) == 0 {
		span.To = Key([]byte{Users[0] + 1})
	}
	return span
}

// Contains reports whether key is within the bounds.
func (s Span) Contains(key Key) bool { return s.From <= key && (s.To == "" || key < s.To) }

// Before reports whether a is visited before b.
func (s Span) Before(a, b Key) bool { return a != b && (a < b) != s.Reverse }

// After returns what is left of s when key has been visited.
func (s Span) After(key Key) Span {
	if s.Reverse {
		s.To = key
	} else {
		s.From = key + "\x00"
	}
	return s
}

// Page is a stretch of a scan.
type Page struct {
	Records []Write // without their values, if only keys were asked for
	Next    Key     // how far the page reaches; empty if that is the end of the span
}

// Changes is a stretch of a watch.
type Changes struct {
	Operations [][]Write // in the order of their commits
	Cursor     Stamp     // to go on from; never zero
	Gap        bool      // changes before Cursor may have been missed
}
