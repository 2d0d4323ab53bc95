package council

import (
	"encoding/json"
	"errors"
	"io"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/wake"
)

// charter is all that the masters agree on.
type charter struct {
	Holder holder          `json:"holder"`
	Acts   uint64          `json:"acts"`            // how many entries of the holder's have been accepted
	Leased bool            `json:"leased"`          // some master may hold a lease
	Value  json.RawMessage `json:"value,omitempty"` // what the master stores
}

// holder is a master during one term.
type holder struct {
	ID     raft.ServerID `json:"id"`
	Term   string        `json:"term"` // random
	Master link.Master   `json:"master"`
}

// entry is an act of the master that has, or claims, the seat. Each renews its lease.
type entry struct {
	Term     string          `json:"term"`
	Election uint64          `json:"election"` // the Raft term in which its author was elected
	Claim    *holder         `json:"claim,omitempty"`
	Value    json.RawMessage `json:"value,omitempty"`
	Release  bool            `json:"release,omitempty"` // no lease is left, of this master or an earlier one
}

// after returns the charter that follows an entry which Raft has logged in a term.
func (c charter) after(e entry, election uint64) charter {
	switch {
	case e.Election != election: // another may have led in between
	case e.Claim != nil:
		c.Holder, c.Acts = *e.Claim, 1
	case e.Term != c.Holder.Term:
	default:
		if c.Acts, c.Leased = c.Acts+1, !e.Release; e.Value != nil {
			c.Value = e.Value
		}
	}
	return c
}

// machine is the [raft.FSM].
type machine struct {
	changed *wake.All

	mu      sync.Mutex
	charter charter
}

func (m *machine) read() charter {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.charter
}

func (m *machine) write(c charter) {
	m.mu.Lock()
	m.charter = c
	m.mu.Unlock()
	m.changed.Call()
}

func (m *machine) Apply(log *raft.Log) any {
	var e entry
	if err := json.Unmarshal(log.Data, &e); err != nil {
		panic(err) // the store has verified its checksum, and going on would fork the charter
	}
	m.write(m.read().after(e, log.Term))
	return nil
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) { return m.read(), nil }

func (m *machine) Restore(snapshot io.ReadCloser) error {
	var c charter
	err := json.NewDecoder(snapshot).Decode(&c)
	if err == nil {
		m.write(c)
	}
	return err
}

func (c charter) Persist(sink raft.SnapshotSink) error {
	if err := json.NewEncoder(sink).Encode(c); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (charter) Release() {}
