package tpclog

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
)

// State is what a log's records add up to, apart from the committed data. A
// running slave and a rebuild both change it through Apply alone, so they cannot
// disagree. It is not safe for concurrent use.
type State struct {
	inDoubt   map[kv.Stamp]kv.Operation
	holders   map[kv.Key]kv.Stamp    // the keys of inDoubt
	committed []kv.Stamp             // what another participant may still hold in doubt
	witnessed map[uint64]kv.Progress // by slave ID
}

func newState() *State {
	return &State{
		inDoubt:   map[kv.Stamp]kv.Operation{},
		holders:   map[kv.Key]kv.Stamp{},
		witnessed: map[uint64]kv.Progress{},
	}
}

// Apply advances the state by one record, and hands the writes that take effect
// to store. A decision on an operation that is not in doubt is a repeat, and does
// nothing.
func (s *State) Apply(r *Record, store func([]kv.Write)) {
	s.witness(r.Witnessed)
	switch r.Kind {
	case Prepare:
		s.witness(r.Op.Participants)
		s.inDoubt[r.Op.ID] = r.Op
		for _, w := range r.Op.Writes {
			s.holders[w.Key] = r.Op.ID
		}
	case Commit:
		for _, id := range r.IDs {
			op := s.resolve(id)
			store(op.Writes)
			if len(op.Participants) > 1 {
				s.committed = append(s.committed, id)
			}
		}
	case Abort:
		for _, id := range r.IDs {
			s.resolve(id)
		}
	case Forget:
		s.committed = slices.DeleteFunc(s.committed, forgets(r))
	case Remember:
		s.committed = append(s.committed, r.IDs...)
	case Install:
		store(r.Writes)
	}
}

func (s *State) resolve(id kv.Stamp) kv.Operation {
	op := s.inDoubt[id]
	delete(s.inDoubt, id)
	for _, w := range op.Writes {
		delete(s.holders, w.Key)
	}
	return op
}

func (s *State) witness(list []kv.Progress) {
	for _, p := range list {
		old := s.witnessed[p.ID]
		if cmp.Or(cmp.Compare(p.Admitted, old.Admitted), cmp.Compare(p.Position, old.Position)) > 0 {
			s.witnessed[p.ID] = p
		}
	}
}

func forgets(r *Record) func(kv.Stamp) bool {
	floor, unsettled := r.Floor, slices.Sorted(slices.Values(r.IDs))
	return func(id kv.Stamp) bool {
		_, excepted := slices.BinarySearch(unsettled, id)
		return id < floor && !excepted
	}
}

// Forgets reports whether a Forget record would drop any remembered commit.
func (s *State) Forgets(r *Record) bool { return slices.ContainsFunc(s.committed, forgets(r)) }

// Holder returns the operation in doubt that writes key, if there is one.
func (s *State) Holder(key kv.Key) (kv.Stamp, bool) {
	id, ok := s.holders[key]
	return id, ok
}

// InDoubt returns the operations that are prepared and not decided, oldest first.
func (s *State) InDoubt() []kv.Operation {
	return slices.SortedFunc(maps.Values(s.inDoubt), func(a, b kv.Operation) int { return cmp.Compare(a.ID, b.ID) })
}

// Committed returns the commits that are not yet forgotten.
func (s *State) Committed() []kv.Stamp { return slices.Clone(s.committed) }

// Witnessed returns the furthest that each slave is known to have got.
func (s *State) Witnessed() []kv.Progress {
	return slices.SortedFunc(maps.Values(s.witnessed), func(a, b kv.Progress) int { return cmp.Compare(a.ID, b.ID) })
}

// Checkpoint stands for a log's records up to Position. It holds the operations in
// doubt and the remembered commits, so that none of them pins a segment.
type Checkpoint struct {
	Position uint64
	State    []byte // the records that build the state from nothing
}

// Checkpoint captures the state, which must be that after the record at position.
func (s *State) Checkpoint(position uint64) Checkpoint {
	b := (&Record{Kind: Remember, IDs: s.committed, Witnessed: s.Witnessed()}).appendTo(nil)
	for _, op := range s.InDoubt() {
		b = (&Record{Kind: Prepare, Op: op}).appendTo(b)
	}
	return Checkpoint{Position: position, State: b}
}
