package feed

import (
	"slices"
	"strings"

	"github.com/tandemkv/tandem/internal/kv"
)

// operation is one element of the list. Every watcher looks at every one, so it has at hand
// how its keys begin, and most are passed over without following a pointer.
type operation struct {
	writes  []kv.Write
	size    int
	stem    [31]byte // the start of what all its keys begin with
	stemLen uint8
}

func newOperation(writes []kv.Write) operation {
	op := operation{writes: writes, size: sizeOf(writes)}
	if len(writes) == 0 {
		return op
	}
	n := copy(op.stem[:], writes[0].Key)
	for _, w := range writes[1:] {
		for n = min(n, len(w.Key)); string(w.Key[:n]) != string(op.stem[:n]); {
			n--
		}
	}
	op.stemLen = uint8(n)
	return op
}

func sizeOf(writes []kv.Write) (size int) {
	for _, w := range writes {
		size += w.Size()
	}
	return size
}

// touches reports whether some write is under a prefix.
func (op *operation) touches(prefix kv.Key) bool {
	n := min(len(prefix), int(op.stemLen))
	if string(op.stem[:n]) != string(prefix[:n]) {
		return false
	}
	return slices.ContainsFunc(op.writes, func(w kv.Write) bool { return under(prefix, w.Key) })
}

// part returns the writes under a prefix.
func (op *operation) part(prefix kv.Key) []kv.Write {
	outside := func(w kv.Write) bool { return !under(prefix, w.Key) }
	if !slices.ContainsFunc(op.writes, outside) {
		return op.writes
	}
	return slices.DeleteFunc(slices.Clone(op.writes), outside)
}

func under(prefix, key kv.Key) bool { return strings.HasPrefix(string(key), string(prefix)) }
