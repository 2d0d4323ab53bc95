// Package kv is the data model that master and slave share: keys, records,
// and the operations that change them.
package kv

import (
	"fmt"
	"strings"
)

// Key is a name in a space: one byte for the space, and then the name. Spaces
// keep the system's own records from showing among the users'.
type Key string

// Users is the space of the users' keys, and the prefix of each.
const Users Key = "u"

// Topics is the space of the subscriptions: a record for each topic.
const Topics Key = "t"

// Marks is the space of the records that say which backup a cluster has loaded. They belong
// to that cluster alone, so no backup has them.
const Marks Key = "#"

// DataSpan is what a backup has: every space but Marks, which sorts first.
var DataSpan = Span{From: "$"}

// UserKey returns the key that a user knows as name.
func UserKey(name []byte) Key { return Users + Key(name) }

// Name returns the key without its space.
func (k Key) Name() string { return string(k[1:]) }

// IsUser reports whether the key is in the users' space.
func (k Key) IsUser() bool { return strings.HasPrefix(string(k), string(Users)) }

// Stamp is a number from the master's counter. It serves as an operation's ID
// or as a write's version. The term is in its high bits, so no stamp is issued
// twice and later ones are greater. It always fits a signed 64-bit number.
type Stamp uint64

const sequenceBits = 40

// The greatest term, and the greatest sequence number within one.
const (
	MaxTerm     = 1<<(63-sequenceBits) - 1
	MaxSequence = 1<<sequenceBits - 1
)

// NewStamp returns the stamp with the given sequence number in a term.
func NewStamp(term, sequence uint64) Stamp { return Stamp(term<<sequenceBits | sequence) }

// Term returns the term in which s was issued.
func (s Stamp) Term() uint64 { return uint64(s) >> sequenceBits }

// Sequence returns the place of s within its term.
func (s Stamp) Sequence() uint64 { return uint64(s) & MaxSequence }

func (s Stamp) String() string { return fmt.Sprintf("%d.%d", s.Term(), s.Sequence()) }

// Record is what a key holds. Its Value is shared, and so never modified.
type Record struct {
	Value   []byte // nil if the key is absent; an empty value is not nil
	Version Stamp
	Expires int64 // Unix milliseconds; zero for never
}

// Exists tells a record from the absence of one.
func (r Record) Exists() bool { return r.Value != nil }

// AsRead returns a written record as readers see it. A delete has a version, which orders
// it among writes, but the absence that it leaves has none.
func (r Record) AsRead() Record {
	if !r.Exists() {
		return Record{}
	}
	return r
}

// Expired reports whether the record's time is up at now, in Unix milliseconds.
func (r Record) Expired(now int64) bool { return r.Expires != 0 && r.Expires <= now }

// Write gives a key a record, or deletes the key if the record does not exist.
type Write struct {
	Key Key
	Record
}

// writeOverhead is about what a table spends on an entry besides its bytes.
const writeOverhead = 96

// Size estimates the memory that keeping w takes.
func (w Write) Size() int { return len(w.Key) + len(w.Value) + writeOverhead }

// Participant is a slave during one spell of membership. A slave that is evicted
// and admitted again is another participant, and answers for nothing that the
// earlier one did.
type Participant struct {
	ID       uint64 `json:"id,string"`
	Admitted uint64 `json:"admitted"` // the epoch that admitted it
}

// Progress says that a participant has acknowledged its log up to Position. A
// slave that later shows less has lost something.
type Progress struct {
	Participant
	Position uint64 `json:"position"`
}

// Operation is one slave's share of a set of writes that commit together.
type Operation struct {
	ID           Stamp
	Label        string // the TPCOpId under which a bare participant was given it
	Participants []Progress
	Writes       []Write
}
