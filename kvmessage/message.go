// Package kvmessage defines KVMessage, the unit of every exchange between
// Tandem's clients, master and slaves, and reads and writes it as XML.
package kvmessage

// Type says what a message asks or answers.
type Type string

// The types of the classic exchange.
const (
	GetReq     Type = "getreq"
	PutReq     Type = "putreq"
	DelReq     Type = "delreq"
	Resp       Type = "resp"
	Ready      Type = "ready"
	Commit     Type = "commit"
	Abort      Type = "abort"
	Ack        Type = "ack"
	Register   Type = "register"
	IgnoreNext Type = "ignoreNext"
)

// The types that ask the master about the cluster.
const (
	StatusReq  Type = "status"  // answered with a [Status] in Body
	LeaderReq  Type = "leader"  // answered with Success by the leading master alone, and never passed on
	LocateReq  Type = "locate"  // carries a Key; answered with a [Location] in Body
	FingersReq Type = "fingers" // to a slave; answered with its [Routes] in Body
	VerifyReq  Type = "verify"  // compares one page of the replicas, after Key if given; answered with a [Verification] in Body
)

// The types that change the ring. Each is answered once the change has begun;
// [Status] shows how it goes on.
const (
	LeaveReq      Type = "leave"      // Message is a slave's ID
	RebalanceReq  Type = "rebalance"  // answered with a [Rebalancing] in Body
	AcceptLossReq Type = "acceptLoss" // Message is a slave's ID; answered with a [Loss] in Body
)

// Auth presents the token in Message. Its role holds for the connection's later requests.
const Auth Type = "auth"

// Code is the outcome of a request, in a form that programs can compare.
// Success has no code.
type Code string

// The outcomes of a request. Only after CodeUnknown may it still take effect.
const (
	CodeNotFound Code = "not-found"
	CodeTooLarge Code = "too-large"
	CodeInvalid  Code = "invalid"
	CodeConflict Code = "conflict"
	CodeDenied   Code = "denied" // for want of a token, or of a stronger role
	CodeFailed   Code = "failed"
	CodeUnknown  Code = "unknown"
)

// Mode varies the meaning of a request.
type Mode string

// The modes of a request.
const (
	ModeLocal  Mode = "local"   // a getreq asks a slave for its own copy
	ModeStale  Mode = "stale"   // a getreq has a slave find an in-sync replica, without the master
	ModeTrace  Mode = "trace"   // a locate has a slave look the key up, and give the path
	ModeDryRun Mode = "dry-run" // an acceptLoss only says what would be lost
)

// ModeLeaderless marks the failure of a request that found no leading master. Another
// server may know of one.
const ModeLeaderless Mode = "leaderless"

// The fixed texts of a resp's Message.
const (
	Success         = "Success"
	DoesNotExist    = "Does not exist"
	OversizedKey    = "Oversized key"
	OversizedValue  = "Oversized value"
	FormatIncorrect = "Message format incorrect"
	Unparseable     = "XML Error: Received unparseable message"
	BadRegistration = "Registration Error: Received unparseable slave information"
	IOError         = "IO Error"

	// OnlyTLS is a cause, and is followed by a remedy.
	OnlyTLS = "this port takes only TLS"

	// These two are followed by a cause.
	NetworkErrorPrefix = "Network Error: "
	UnknownErrorPrefix = "Unknown Error: "
)

// KVMessage is one message. A field at its zero value is not written, so a nil
// Value is an absent element, while an empty one is <Value></Value>.
type KVMessage struct {
	// Attributes of the root element, written in this order.

	Type     Type
	ID       string // lets a request be overtaken; its reply carries the same
	Code     Code
	Mode     Mode
	Version  uint64 // of the record that was read or written
	Expires  int64  // of that record, in Unix milliseconds
	Position uint64 // between servers: how far the sender's log is on disk
	Floor    uint64 // between servers: operations below it are settled

	// Child elements, written in this order.

	Key          []byte
	Value        []byte
	Message      string
	TPCOpId      string
	Ops          []uint64      // between servers, and in a watch: <Ops>7 8 9</Ops>
	Participants []Participant // between servers: a <Participant> each
	Entries      []Entry       // an <Entry> each
	Body         string        // JSON, for what describes the cluster
}

// Entry is one key of a message that carries several:
//
//	<Entry version="7" expires="9"><Key>k</Key><Value>v</Value></Entry>
type Entry struct {
	Op      Op // in a txn
	Version uint64
	Expires int64
	TTL     uint64 // in a txn, in milliseconds
	Key     []byte
	Value   []byte // nil for a key that is deleted or absent
}

// Participant names a slave that takes part in an operation:
//
//	<Participant id="42" admitted="3" position="1200"/>
type Participant struct {
	ID       uint64
	Admitted uint64 // the epoch that admitted the slave
	Position uint64 // how much of its log it has acknowledged
}

// Failure returns the resp that reports an error.
func Failure(code Code, text string) KVMessage {
	return KVMessage{Type: Resp, Code: code, Message: text}
}
