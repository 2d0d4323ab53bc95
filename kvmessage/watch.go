package kvmessage

import (
	"slices"
	"sync"
)

// WatchReq asks for the committed changes under the prefix in Key, which may be absent,
// after the cursor in Position. Without a cursor it is answered at once, with one for the
// present. Otherwise the master waits up to a second for a change.
//
// The reply has the next cursor in Position. Its Entries are the changes in commit order,
// a delete without a Value, and Ops says how many of them each transaction has. With
// [ModeGap] it has none, and changes before its cursor may have been missed.
const WatchReq Type = "watch"

// ModeGap marks the reply to a watch whose cursor is of another term, or too far behind.
const ModeGap Mode = "gap"

// spareEntries holds the lists that replies to watches have given back.
var spareEntries sync.Pool // of *[]Entry

// RecycleEntries takes m's list of entries away, so that the reply to a later watch can be
// read into it. The keys and values remain the caller's. Nothing else may refer to the list.
func (m *KVMessage) RecycleEntries() {
	if clear(m.Entries); cap(m.Entries) > 0 {
		spareEntries.Put(new(m.Entries[:0]))
	}
	m.Entries = nil
}

// roomForEntries returns an empty list with room for n, which is nil if n is zero.
func roomForEntries(n int) (list []Entry) {
	if n == 0 {
		return nil
	}
	if spare, ok := spareEntries.Get().(*[]Entry); ok {
		list = *spare
	}
	return slices.Grow(list, n)
}

// The types for topics. Key is the topic.
const (
	PublishReq     Type = "publish"     // Value is the content
	SubscribeReq   Type = "subscribe"   // Value is a URL
	UnsubscribeReq Type = "unsubscribe" // Value is a URL; the answer may be [CodeNotFound]
	SubscribersReq Type = "subscribers" // answered with a list of URLs in Body
)
