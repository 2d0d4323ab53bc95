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

// checkTime bounds the search for one key's order.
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

var model = porcupine.Model{
	Init: func() any { return register{} },
	Step: func(state, request, _ any) (bool, any) {
		next, legal := state.(register).step(*request.(*Request))
		return legal, next
	},
	DescribeOperation: func(request, _ any) string { return request.(*Request).String() },
	DescribeState:     func(state any) string { return fmt.Sprintf("%+v", state) },
}

// operations leaves out the failed requests of a key, so that a read of a failed
// put's value has no explanation.
func operations(requests []Request) (ops []porcupine.Operation) {
	firstRead := map[string]int64{}
	for _, r := range requests {
		if at, seen := firstRead[r.Value]; r.Kind == Get && r.Outcome == Done && (!seen || r.Return < at) {
			firstRead[r.Value] = r.Return
		}
	}
	for _, r := range requests {
		readAt, read := firstRead[r.Value]
		switch {
		case r.Outcome == Failed:
			continue
		case r.Outcome == Unknown && read:
			r.Outcome, r.Return = Done, max(r.Call, readAt)
		case r.Outcome == Unknown:
			r.Return = r.Call
		}
		ops = append(ops, porcupine.Operation{ClientId: r.Client, Input: &r, Call: r.Call, Return: r.Return})
	}
	return ops
}

// Violation is a key whose requests have no order that a single copy would allow.
type Violation struct {
	Key  string
	near []Request // around the first that fits no order
	info porcupine.LinearizationInfo
}

func (v *Violation) Error() string {
	lines := []string{fmt.Sprintf("the history of %s is not linearizable, near:", v.Key)}
	for _, r := range v.near {
		lines = append(lines, r.line())
	}
	return strings.Join(lines, "\n")
}

// Check returns a [Violation] unless the requests are linearizable. Keys are
// independent, so each is checked alone.
func Check(requests []Request) error {
	byKey := map[string][]Request{}
	for _, r := range requests {
		byKey[r.Key] = append(byKey[r.Key], r)
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		ops := operations(byKey[key])
		switch porcupine.CheckOperationsTimeout(model, ops, checkTime) {
		case porcupine.Unknown:
			return fmt.Errorf("the %d requests of %s could not be checked in %v", len(ops), key, checkTime)
		case porcupine.Illegal:
			_, info := porcupine.CheckOperationsVerbose(model, ops, checkTime)
			return &Violation{Key: key, near: near(byKey[key], info), info: info}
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
		return porcupine.VisualizePath(model, v.info, filepath.Join(dir, "violation.html"))
	}
	return nil
}
