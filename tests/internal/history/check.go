package history

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"
)

// checkTime bounds the search for the order of one key or group.
const checkTime = time.Minute

// register is the state of one key.
//
// A write of unknown outcome has no end, and each would double the orders to search.
// But if no read names its value, it matters only where the key's presence is
// otherwise unexplained. So it is counted as spare from its call on, and spent there.
type register struct {
	value                string // empty if the key is absent
	sparePuts, spareDels int
}

func (s register) step(r Request) (_ register, legal bool) {
	switch {
	case r.Outcome == Unknown && r.Kind == Put:
		s.sparePuts++
	case r.Outcome == Unknown:
		s.spareDels++
	case r.Outcome == NotFound:
		if s.value != "" {
			s.value, s.spareDels = "", s.spareDels-1
		}
	case r.Kind == Put:
		s.value = r.Value
	case r.Kind == Get:
		return s, s.value == r.Value
	case s.value == "":
		s.sparePuts--
	default:
		s.value = ""
	}
	return s, s.sparePuts >= 0 && s.spareDels >= 0
}

var registerModel = porcupine.Model{
	Init: func() any { return register{} },
	Step: func(state, request, _ any) (bool, any) {
		next, legal := state.(register).step(*request.(*Request))
		return legal, next
	},
	DescribeOperation: func(request, _ any) string { return request.(*Request).String() },
	DescribeState:     func(state any) string { return fmt.Sprintf("%+v", state) },
}

// possible returns the requests that may have taken effect. It leaves out those that
// failed, so that a read of a failed put's value has no explanation. A write of unknown
// outcome whose value was read counts as done by then.
func possible(requests []Request) (kept []Request) {
	firstRead := map[string]int64{}
	for _, r := range requests {
		for _, label := range r.labels(Get, r.Reads) {
			if at, seen := firstRead[label]; label != "" && (!seen || r.Return < at) {
				firstRead[label] = r.Return
			}
		}
	}
	for _, r := range requests {
		if r.Outcome == Failed {
			continue
		}
		for _, label := range r.labels(Put, r.Writes) {
			if at, read := firstRead[label]; read && r.Outcome == Unknown {
				r.Outcome, r.Return = Done, max(r.Call, at)
			}
		}
		kept = append(kept, r)
		if r.TTL > 0 {
			// To expire is to be deleted, once, at a moment that no client is told.
			kept = append(kept, Request{Client: r.Client, Kind: Del, Key: r.Key, Outcome: Unknown, Call: r.Call})
		}
	}
	return kept
}

// labels returns r's value if r is of the plain kind, and else the given part of a Txn.
func (r Request) labels(plain Kind, part Values) []string {
	if r.Kind == plain {
		return []string{r.Value}
	}
	return slices.Collect(maps.Values(part))
}

// operations has each request of unknown outcome return at the time that end gives it.
func operations(requests []Request, end func(Request) int64) (ops []porcupine.Operation) {
	for _, r := range possible(requests) {
		if r.Outcome == Unknown {
			r.Return = end(r)
		}
		ops = append(ops, porcupine.Operation{ClientId: r.Client, Input: &r, Call: r.Call, Return: r.Return})
	}
	return ops
}

// Violation is a key, or a group of them, whose requests have no order that a single
// copy would allow.
type Violation struct {
	Keys  []string
	near  []Request // around the first that fits no order
	model porcupine.Model
	info  porcupine.LinearizationInfo
}

func (v *Violation) Error() string {
	lines := []string{fmt.Sprintf("the history of %s is not linearizable, near:", strings.Join(v.Keys, ", "))}
	for _, r := range v.near {
		lines = append(lines, r.line())
	}
	return strings.Join(lines, "\n")
}

// Check returns a [Violation] unless the requests are linearizable, each transaction as
// one step. Keys that no transaction ties together are checked apart.
func Check(requests []Request) error { return checkWithin(requests, checkTime) }

func checkWithin(requests []Request, limit time.Duration) error {
	for _, part := range partition(requests) {
		model, ops := registerModel, operations(part, func(r Request) int64 { return r.Call })
		if hasTxn(part) {
			model, ops = groupModel, groupOperations(part)
		}
		switch porcupine.CheckOperationsTimeout(model, ops, limit) {
		case porcupine.Unknown:
			return fmt.Errorf("the %d requests of %v could not be checked in %v", len(ops), keysOf(part), limit)
		case porcupine.Illegal:
			_, info := porcupine.CheckOperationsVerbose(model, ops, limit)
			return &Violation{Keys: keysOf(part), near: near(part, info), model: model, info: info}
		}
	}
	return nil
}

// near returns the requests around the end of the longest order that was found.
func near(requests []Request, info porcupine.LinearizationInfo) []Request {
	var reached int64
	for _, partition := range info.PartialLinearizationsOperations() {
		for _, order := range partition {
			for _, op := range order {
				reached = max(reached, op.Call)
			}
		}
	}
	requests = slices.DeleteFunc(slices.Clone(requests), func(r Request) bool { return r.Kind == Get && r.Outcome == Failed })
	i := max(0, slices.IndexFunc(requests, func(r Request) bool { return r.Call == reached }))
	return requests[max(0, i-8):min(len(requests), i+5)]
}

// Keep writes the history into dir and, if failure has a [Violation], a page that
// draws it.
func (h *History) Keep(dir string, failure error) error {
	f, err := os.Create(filepath.Join(dir, "history.txt"))
	if err != nil {
		return err
	}
	if err := errors.Join(h.Print(f), f.Close()); err != nil {
		return err
	}
	if v, ok := errors.AsType[*Violation](failure); ok {
		return porcupine.VisualizePath(v.model, v.info, filepath.Join(dir, "violation.html"))
	}
	return nil
}
