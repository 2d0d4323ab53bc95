package link

import (
	"errors"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

// The requests that a slave makes of other servers.
const (
	// Expect opens a connection. It carries an [Expectation], and fails unless the server meets it.
	Expect kvmessage.Type = "expect"
	// Probe asks a peer for a sign of life, and for its ring if that is newer.
	Probe kvmessage.Type = "probe"
	// Route carries a lookup one hop. With a Key, its owner answers as to a getreq.
	Route kvmessage.Type = "route"
)

// CodeMoved answers a registration at a slave or a standby. Message is the master's registration address.
const CodeMoved kvmessage.Code = "moved"

// ErrUnexpected reports a server that is not the one that was dialled.
var ErrUnexpected = errors.New("another server answers at that address")

// Expectation says who a server should be.
type Expectation struct {
	Cluster   string `json:"cluster"`
	Directory string `json:"directory,omitempty"` // of a slave; empty for the master
}

// Meet answers an Expect on behalf of the server that e describes.
func (e Expectation) Meet(req *kvmessage.KVMessage) kvmessage.KVMessage {
	if expected, err := Body[Expectation](req); err != nil || expected != e || e.Cluster == "" {
		return kv.Failure(ErrUnexpected)
	}
	return kv.Success()
}

// Room is the Body of a relayed txn, and bounds the previous records in its reply. If they
// are larger, nothing is done, and the reply has [CodeAgain] and the Room that it needs.
type Room struct {
	Bytes int `json:"bytes"`
}
