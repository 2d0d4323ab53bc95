// Package link is the vocabulary between the master and its slaves.
//
// The master opens two connections to a slave. The link proper begins with a hello
// and carries, in order, everything that changes the slave. The other connection
// carries reads, so that votes never queue behind them.
package link

import (
	"encoding/json"
	"fmt"
	"strconv"
	"time"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

// Format is the version of this vocabulary.
const Format = 1

// MaxMessage admits the largest operation with every byte escaped.
const MaxMessage = 128 << 20

// The messages on a link, besides commit, abort, ready and ack. Those four list their
// operations in Ops, but for a vote to abort. All that a slave sends has its Position.
const (
	HelloReq kvmessage.Type = "hello"   // a [Hello]; answered with a [Report]
	Prepare  kvmessage.Type = "prepare" // TPCOpId, Participants and Entries
	Install  kvmessage.Type = "install" // TPCOpId and Entries, which take effect at once; acknowledged
	NewRing  kvmessage.Type = "ring"    // a [ring.Ring]
	Ping     kvmessage.Type = "ping"    // Floor, its exceptions in Ops, and every slave's progress
	Pong     kvmessage.Type = "pong"    // the slave's epoch, in Version
)

// The master's other requests to a slave. They change nothing on its disk.
const (
	Identify kvmessage.Type = "identify" // answered with an [Identity]
	Fetch    kvmessage.Type = "fetch"    // keys in Entries; answered with the records of the first one or more
	Recall   kvmessage.Type = "recall"   // answered with the slave's [ring.Ring], or null
	Summon   kvmessage.Type = "summon"   // a [Summons], which has the slave register
	UsageReq kvmessage.Type = "usage"    // answered with a [Usage]
)

// The requests that carry a [Query]. The first two are answered with a page of Entries, in
// which a damaged record has no version, and with the Key that the page reaches to.
const (
	Walk        kvmessage.Type = "walk"
	List        kvmessage.Type = "list"     // each entry has its record's checksum as its value
	CensusReq   kvmessage.Type = "census"   // answered with a [ring.Census] of the whole span
	ExpiringReq kvmessage.Type = "expiring" // answered with keys in Entries
)

// Join is register for a slave that has no ID yet. Its Message is host:port.
const Join kvmessage.Type = "join"

// The modes that only servers use.
const (
	ModeSalvage kvmessage.Mode = "salvage" // a fetch returns what the slave has, in sync or not
	ModeExpiry  kvmessage.Mode = "expiry"  // no client has asked for a prepare, so ignoreNext spares it
)

// The outcomes that only servers see.
const (
	CodeAgain       kvmessage.Code = "again"       // the same request may well succeed in a moment
	CodeDamaged     kvmessage.Code = "damaged"     // the record of Key fails its checksum
	CodeRefused     kvmessage.Code = "refused"     // the slave can never register as it is
	CodeUnreachable kvmessage.Code = "unreachable" // the master cannot reach the slave at the address that it gave
	CodeLeft        kvmessage.Code = "left"        // the slave has handed its data over, and may exit
)

// Identity is what a slave's directory says of itself.
type Identity struct {
	Format    int                `json:"format"`
	ID        *kvmessage.SlaveID `json:"id"` // nil until it is given one
	Name      string             `json:"name,omitempty"`
	Directory string             `json:"directory"`
	Process   string             `json:"process"`          // random, and so tells a copied directory from the original
	Damage    string             `json:"damage,omitempty"` // why its files cannot be used
	Linked    bool               `json:"linked"`
	Position  uint64             `json:"position"`          // of its log; it stands still while there is no link
	Cluster   string             `json:"cluster,omitempty"` // this and the rest are zero until it has joined
	Term      Term               `json:"term"`
	Epoch     uint64             `json:"epoch"`
	Member    ring.Member        `json:"member"` // itself, in the ring of that epoch
}

// Term is a master's spell of leading.
type Term struct {
	Number uint64 `json:"number"`
	Start  string `json:"start"` // random, and so tells apart two masters with one past
}

// Follows reports whether a slave that has seen old may obey t.
func (t Term) Follows(old Term) bool { return t.Number > old.Number || t == old }

// Hello opens a link.
type Hello struct {
	Format    int           `json:"format"`
	Term      Term          `json:"term"`
	ID        uint64        `json:"id,string"`
	Directory string        `json:"directory"`
	Ring      *ring.Ring    `json:"ring"`
	Master    Master        `json:"master"`
	Patience  time.Duration `json:"patience"` // the silence after which to register again
}

// Summons tells a slave which of several masters leads.
type Summons struct {
	Cluster string `json:"cluster"`
	Term    Term   `json:"term"`
	Master  Master `json:"master"`
}

// Master is what a slave or a standby needs to pass others on to the leader.
type Master struct {
	Clients      string        `json:"clients"`
	Registration string        `json:"registration"`
	HTTP         string        `json:"http,omitempty"`
	Redis        string        `json:"redis,omitempty"`
	OpTimeout    time.Duration `json:"op_timeout"`
}

// Report is what a slave has on disk when a link opens.
type Report struct {
	Position  uint64        `json:"position"`
	Witnessed []kv.Progress `json:"witnessed"`
	InDoubt   []Doubt       `json:"in_doubt"`
	Committed []kv.Stamp    `json:"committed"`

	// Vouched says that the slave has not closed its files since it served a master which
	// had heard from every member. Nobody can have rolled them back.
	Vouched bool `json:"vouched,omitempty"`
}

// Doubt is an operation that is prepared and not decided.
type Doubt struct {
	ID           kv.Stamp      `json:"id"`
	Participants []kv.Progress `json:"participants"`
}

// Query is about a slave's records on some arcs. It is answered only under the ring of Epoch.
type Query struct {
	Epoch     uint64    `json:"epoch"`
	Arcs      ring.Arcs `json:"arcs"`
	From      []byte    `json:"from,omitempty"` // this and the next two are a [kv.Span]
	To        []byte    `json:"to,omitempty"`
	Reverse   bool      `json:"reverse,omitempty"`
	KeysOnly  bool      `json:"keys_only,omitempty"`
	ExpiredBy int64     `json:"expired_by,omitempty"`
	Limit     int       `json:"limit,omitempty"` // the entries, and the bytes, at which a reply ends
	Bytes     int       `json:"bytes,omitempty"`
}

// Over returns q for the keys of a span.
func (q Query) Over(span kv.Span) Query {
	q.From, q.To, q.Reverse = []byte(span.From), []byte(span.To), span.Reverse
	return q
}

// Span is the inverse of Over.
func (q Query) Span() kv.Span {
	return kv.Span{From: kv.Key(q.From), To: kv.Key(q.To), Reverse: q.Reverse}
}

// Usage is how much a slave holds.
type Usage struct {
	Keys      int64  `json:"keys"`
	Used      int64  `json:"used"`
	Allocated int64  `json:"allocated"`
	InDoubt   int    `json:"in_doubt"`
	Swept     uint64 `json:"swept"` // its epoch, if it has dropped all that is not its own
}

// WithBody returns a message that carries a value, which JSON must be able to encode.
func WithBody[T any](typ kvmessage.Type, value T) kvmessage.KVMessage {
	body, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return kvmessage.KVMessage{Type: typ, Body: string(body)}
}

// Body returns the value that m carries.
func Body[T any](m *kvmessage.KVMessage) (value T, err error) {
	if err := json.Unmarshal([]byte(m.Body), &value); err != nil {
		return value, fmt.Errorf("%w: the Body of a %s: %w", kvmessage.ErrFormat, m.Type, err)
	}
	return value, nil
}

// OpID returns an operation's TPCOpId.
func OpID(id kv.Stamp) string { return strconv.FormatUint(uint64(id), 10) }

// ParseOpID is the inverse of OpID.
func ParseOpID(text string) (kv.Stamp, error) {
	id, err := strconv.ParseUint(text, 10, 64)
	return kv.Stamp(id), err
}
