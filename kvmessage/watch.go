package kvmessage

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

// The types for topics. Key is the topic.
const (
	PublishReq     Type = "publish"     // Value is the content
	SubscribeReq   Type = "subscribe"   // Value is a URL
	UnsubscribeReq Type = "unsubscribe" // Value is a URL; the answer may be [CodeNotFound]
	SubscribersReq Type = "subscribers" // answered with a list of URLs in Body
)
