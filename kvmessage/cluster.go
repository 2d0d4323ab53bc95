package kvmessage

import (
	"fmt"
	"strconv"
	"strings"
)

// SlaveID identifies a slave for life. It prints as an unsigned decimal, and is
// a string in JSON, where a number would lose its low bits.
type SlaveID uint64

// ParseSlaveID reads an unsigned decimal, a negative Java long or 0x hex.
func ParseSlaveID(s string) (SlaveID, error) {
	id, err := strconv.ParseUint(s, 10, 64)
	if hex, ok := strings.CutPrefix(strings.ToLower(s), "0x"); ok {
		id, err = strconv.ParseUint(hex, 16, 64)
	} else if strings.HasPrefix(s, "-") {
		var signed int64
		signed, err = strconv.ParseInt(s, 10, 64)
		id = uint64(signed)
	}
	if err != nil {
		return 0, fmt.Errorf("%q is not a slave ID: give a 64-bit number, in decimal or 0x hex", s)
	}
	return SlaveID(id), nil
}

func (id SlaveID) String() string { return strconv.FormatUint(uint64(id), 10) }

// MarshalText implements [encoding.TextMarshaler].
func (id SlaveID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (id *SlaveID) UnmarshalText(text []byte) (err error) {
	*id, err = ParseSlaveID(string(text))
	return err
}

// Health sums up a cluster.
type Health string

// The states of a cluster.
const (
	HealthOK          Health = "ok"          // every range has all its replicas, live and in sync
	HealthDegraded    Health = "degraded"    // every range takes writes, but some lack a copy
	HealthUnavailable Health = "unavailable" // some range cannot take writes
)

// SlaveState sums up a slave.
type SlaveState string

// The states of a slave.
const (
	SlaveReady      SlaveState = "ready"
	SlaveCatchingUp SlaveState = "catching-up"
	SlaveLeaving    SlaveState = "leaving"
	SlaveDown       SlaveState = "down"
)

// Status is the master's view of its cluster.
type Status struct {
	Epoch     uint64         `json:"epoch"` // 0 until enough slaves have registered
	Term      uint64         `json:"term"`
	Replicas  int            `json:"replicas"`
	Placement string         `json:"placement"`
	Health    Health         `json:"health"`
	Reason    string         `json:"reason,omitempty"`  // why Health is not ok
	Leader    string         `json:"leader"`            // the leading master's client address
	Unsettled int            `json:"unsettled"`         // operations whose decision is not yet on every disk
	Moving    bool           `json:"moving"`            // some range is not yet where it should be
	Slaves    []SlaveStatus  `json:"slaves"`            // in ring order
	Masters   []MasterStatus `json:"masters,omitempty"` // by name; none for a master that is alone
}

// MasterState sums up one of several masters.
type MasterState string

// The states of a master.
const (
	MasterLeader  MasterState = "leader"
	MasterStandby MasterState = "standby"
	MasterJoining MasterState = "joining" // it answers, and has no vote yet
	MasterForeign MasterState = "foreign" // its directory belongs to other masters
	MasterDown    MasterState = "down"
)

// MasterStatus describes one of several masters, as the leader sees it.
type MasterStatus struct {
	Name  string      `json:"name"`
	State MasterState `json:"state"`
	Addr  string      `json:"addr,omitempty"` // for clients; absent while it is down
	Peer  string      `json:"peer"`           // for the other masters
}

// SlaveStatus describes one slave. What only the slave knows is zero while it is down.
type SlaveStatus struct {
	ID        SlaveID    `json:"id"`
	Name      string     `json:"name,omitempty"`
	Addr      string     `json:"addr"`
	State     SlaveState `json:"state"`
	Position  uint64     `json:"position,string"` // on the ring: its ID, until a rebalance
	Share     float64    `json:"share"`           // the part of the ring that it holds, in any role
	Keys      int64      `json:"keys"`            // the users' records that it holds, in any role
	Used      int64      `json:"used_bytes"`      // the size of their keys and values
	Allocated int64      `json:"allocated_bytes"` // the size of its files
	InDoubt   int        `json:"in_doubt"`        // operations that it has prepared and not seen decided
	Copy      Copy       `json:"copy"`
}

// Copy is how a slave's current or latest catching up has gone, under this master.
type Copy struct {
	Compared int64 `json:"compared"` // records of its new ranges compared so far
	Total    int64 `json:"total"`    // an estimate of how many there are
	Fetched  int64 `json:"fetched"`  // values that it lacked and was sent
}

// Location says where a key lives.
type Location struct {
	Hash     uint64    `json:"hash,string"`
	Replicas []SlaveID `json:"replicas"`       // the primary first
	Path     []SlaveID `json:"path,omitempty"` // of a traced lookup, which ends at the first live slave at or after Hash
}

// Routes is the peers through which a slave looks keys up.
type Routes struct {
	ID          SlaveID   `json:"id"`
	Position    uint64    `json:"position,string"`
	Predecessor *SlaveID  `json:"predecessor"` // nil if no other slave answers
	Successors  []SlaveID `json:"successors"`
	Fingers     []Finger  `json:"fingers"` // 64, the shortest first; none with --routing successor
}

// Finger is the first live slave at or after Start.
type Finger struct {
	Start uint64  `json:"start,string"`
	ID    SlaveID `json:"id"`
}

// Verification is the result of comparing the in-sync replicas of some keys.
type Verification struct {
	Keys        int64        `json:"keys"`
	Differing   int64        `json:"differing"`
	Differences []Difference `json:"differences"`    // the first few
	Next        []byte       `json:"next,omitempty"` // the Key of the request that goes on; absent at the end
}

// Difference is a key whose replicas disagree.
type Difference struct {
	Key    string `json:"key"` // quoted as in Go, since it may not be text
	Detail string `json:"detail"`
}

// Rebalancing is what a rebalance has set out to do.
type Rebalancing struct {
	Moved  int     `json:"moved"`  // slaves given a new position
	Before float64 `json:"before"` // the fullest slave's records, over the mean
	After  float64 `json:"after"`  // the same, as expected at the end
}

// Loss is what giving up a slave's last in-sync copies costs.
type Loss struct {
	Ranges []LostRange `json:"ranges"`
	Share  float64     `json:"share"` // the part of the ring that they cover

	// Down is the slaves, also down, that will then have the only in-sync copies of some of its other ranges.
	Down []SlaveID `json:"down,omitempty"`
}

// LostRange is the hashes after Start, up to and including End.
type LostRange struct {
	Start     uint64    `json:"start,string"`
	End       uint64    `json:"end,string"`
	Survivors []SlaveID `json:"survivors"` // slaves with a stale or partial copy, whose newest records are kept
}
