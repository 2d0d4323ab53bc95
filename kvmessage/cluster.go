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
	Epoch     uint64        `json:"epoch"` // 0 until enough slaves have registered
	Term      uint64        `json:"term"`
	Replicas  int           `json:"replicas"`
	Health    Health        `json:"health"`
	Reason    string        `json:"reason,omitempty"` // why Health is not ok
	Leader    string        `json:"leader"`           // the leading master's client address
	Unsettled int           `json:"unsettled"`        // operations whose decision is not yet on every disk
	Slaves    []SlaveStatus `json:"slaves"`           // in ring order
}

// SlaveStatus describes one slave. The figures of a slave that is down are zero.
type SlaveStatus struct {
	ID      SlaveID    `json:"id"`
	Addr    string     `json:"addr"`
	State   SlaveState `json:"state"`
	Keys    int64      `json:"keys"`     // the users' records that it holds, in any role
	InDoubt int        `json:"in_doubt"` // operations that it has prepared and not seen decided
}

// Location says where a key lives.
type Location struct {
	Hash     uint64    `json:"hash,string"`
	Replicas []SlaveID `json:"replicas"` // the primary first
}
