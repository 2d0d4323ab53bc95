// Package journal remembers the cluster's recent events, for people to read.
package journal

import (
	"slices"
	"sync"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	maxEvents = 200
	// An abort that repeats one of the last few is counted with it, so that a storm of
	// them does not push its cause out.
	lookBack = 8
)

// Kind says what has happened.
type Kind string

// The kinds of event.
const (
	Term      Kind = "term"
	Join      Kind = "join"
	Up        Kind = "up"
	Down      Kind = "down"
	Evict     Kind = "evict"
	Leave     Kind = "leave"
	Repair    Kind = "repair"
	Settled   Kind = "settled"
	Rebalance Kind = "rebalance"
	Loss      Kind = "loss"
	Abort     Kind = "abort"
)

// Event is something that has happened, once or several times.
type Event struct {
	Time  time.Time          `json:"time"` // of the last time
	Kind  Kind               `json:"kind"`
	Slave *kvmessage.SlaveID `json:"slave,omitempty"`
	Text  string             `json:"text"`
	Count int                `json:"count"`
}

// Journal is safe for concurrent use. A nil one forgets everything.
type Journal struct {
	clock host.Clock

	mu     sync.Mutex
	events []Event // the newest first
}

// New returns an empty journal.
func New(clock host.Clock) *Journal { return &Journal{clock: clock} }

// Note records an event of the whole cluster.
func (j *Journal) Note(kind Kind, text string) { j.add(Event{Kind: kind, Text: text}) }

// NoteSlave records an event of one slave.
func (j *Journal) NoteSlave(kind Kind, slave uint64, text string) {
	j.add(Event{Kind: kind, Slave: new(kvmessage.SlaveID(slave)), Text: text})
}

func (j *Journal) add(e Event) {
	if j == nil {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	e.Time, e.Count = j.clock.Now(), 1
	if e.Kind == Abort {
		recent := j.events[:min(len(j.events), lookBack)]
		if i := slices.IndexFunc(recent, func(old Event) bool { return old.Kind == Abort && old.Text == e.Text }); i >= 0 {
			e.Count += recent[i].Count
			j.events = slices.Delete(j.events, i, i+1)
		}
	}
	j.events = slices.Insert(j.events[:min(len(j.events), maxEvents-1)], 0, e)
}

// Events returns what is remembered, the newest first.
func (j *Journal) Events() []Event {
	if j == nil {
		return []Event{}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	return append([]Event{}, j.events...)
}
