package kvmessage

import "slices"

// The types that deal with several keys.
const (
	// ReadReq carries an Entry for each key. It is answered with their records, in the
	// same order. Each is read as by a getreq; only a txn can show that they held at once.
	ReadReq Type = "read"

	// TxnReq carries an Entry, with an Op, for each condition and each write. If all the
	// conditions hold at one moment, all the writes take effect at that moment. The reply's
	// Version is that of the first write, and the others follow one by one. A reply with
	// [CodeConflict] has the Key and the Version that failed a condition.
	TxnReq Type = "txn"

	// ScanReq carries a [Query] in Body. It is answered with a page of Entries and, unless
	// the scan is at its end, the Key that the page reaches to.
	ScanReq Type = "scan"

	// CountReq carries a [Query], of which only the bounds matter, or no Body. It is
	// answered with a [Count] in Body.
	CountReq Type = "count"
)

// Op is what an Entry of a txn does.
type Op string

// The conditions, and the writes. A key may have any number of the first, and one of the second.
const (
	OpIfVersion Op = "if-version" // the key has Version; zero means that it is absent
	OpIfValue   Op = "if-value"   // the key has Value
	OpIfExists  Op = "if-exists"  // the key has a record; else the answer is [CodeNotFound]
	OpPrevious  Op = "previous"   // always holds; the reply has an Entry with the key's record before the writes

	OpPut Op = "put" // with Value, and a TTL or else Expires if the record is to expire
	OpDel Op = "del" // does nothing to a key that is absent
)

// Query selects the keys from From up to, and not including, To. An empty bound is none.
type Query struct {
	From     []byte `json:"from,omitempty"`
	To       []byte `json:"to,omitempty"`
	Reverse  bool   `json:"reverse,omitempty"`
	KeysOnly bool   `json:"keys_only,omitempty"` // the entries have no Value
	Limit    int    `json:"limit,omitempty"`     // the most entries in a page; zero for the server's choice
}

// Prefix returns the query for the keys that begin with prefix.
func Prefix(prefix []byte) Query {
	q := Query{From: prefix}
	for i := len(prefix) - 1; i >= 0 && q.To == nil; i-- {
		if prefix[i] < 0xff {
			q.To = slices.Concat(prefix[:i], []byte{prefix[i] + 1})
		}
	}
	return q
}

// After returns the query for what comes after key, in q's direction.
func (q Query) After(key []byte) Query {
	switch {
	case q.Reverse && (len(q.To) == 0 || string(key) < string(q.To)):
		q.To = key
	case !q.Reverse && string(key) >= string(q.From):
		q.From = slices.Concat(key, []byte{0})
	}
	return q
}

// Count is the number of keys within some bounds.
type Count struct {
	Keys int64 `json:"keys"`
}
