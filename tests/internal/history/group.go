package history

import (
	"maps"
	"slices"

	"github.com/anishathalye/porcupine"
)

// closing is the kind of a step that follows all the requests of a group.
const closing Kind = "end"

// group is the state of the keys that transactions tie together.
//
// A write of unknown outcome has no end. It is a legal step only where it would take
// effect, or else after the closing one. That spares the search every order in which it
// does nothing.
type group struct {
	values Values // of the keys that exist; never changed in place
	closed bool
}

func (g group) step(r *Request) (_ group, legal bool) {
	switch {
	case g.closed, r.Kind == closing:
		return group{closed: true}, true
	case r.Outcome == NotFound:
		return g, g.values[r.Key] == ""
	case r.Kind == Get:
		return g, g.values[r.Key] == r.Value
	case r.Kind == Put:
		return g.with(Values{r.Key: r.Value}), true
	case r.Kind == Del:
		return g.with(Values{r.Key: ""}), g.values[r.Key] != ""
	}
	for key, label := range r.Reads {
		if g.values[key] != label {
			return g, r.Outcome == Conflict
		}
	}
	return g.with(r.Writes), r.Outcome != Conflict
}

func (g group) with(writes Values) group {
	if len(writes) == 0 {
		return g
	}
	next := Values{}
	maps.Copy(next, g.values)
	maps.Copy(next, writes)
	maps.DeleteFunc(next, func(_, label string) bool { return label == "" })
	return group{values: next}
}

var groupModel = porcupine.Model{
	Init: func() any { return group{} },
	Step: func(state, request, _ any) (bool, any) {
		next, legal := state.(group).step(request.(*Request))
		return legal, next
	},
	Equal: func(a, b any) bool {
		return a.(group).closed == b.(group).closed && maps.Equal(a.(group).values, b.(group).values)
	},
	DescribeOperation: func(request, _ any) string { return request.(*Request).String() },
	DescribeState:     func(state any) string { return state.(group).values.String() },
}

func groupOperations(requests []Request) []porcupine.Operation {
	var end int64
	for _, r := range requests {
		end = max(end, r.Return+1)
	}
	ops := operations(requests, func(Request) int64 { return end })
	return append(ops, porcupine.Operation{Input: &Request{Kind: closing, Outcome: Done}, Call: end, Return: end})
}

func hasTxn(requests []Request) bool {
	return slices.ContainsFunc(requests, func(r Request) bool { return r.Kind == Txn })
}

// partition divides requests, as finely as it can, into parts that share no key.
func partition(requests []Request) (parts [][]Request) {
	parent := map[string]string{}
	root := func(key string) string {
		for parent[key] != "" {
			key = parent[key]
		}
		return key
	}
	for _, r := range requests {
		keys := r.keys()
		for _, key := range keys {
			if a, b := root(keys[0]), root(key); a != b {
				parent[max(a, b)] = min(a, b)
			}
		}
	}
	byRoot := map[string][]Request{}
	for _, r := range requests {
		if keys := r.keys(); len(keys) > 0 {
			key := root(keys[0])
			byRoot[key] = append(byRoot[key], r)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(byRoot)) {
		parts = append(parts, byRoot[key])
	}
	return parts
}
