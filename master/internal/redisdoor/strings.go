package redisdoor

import (
	"bytes"
	"math"
	"slices"
	"strconv"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/resp"
)

// A command on keys either writes one reply, or changes nothing and returns an error.

func get(b *batch, args [][]byte) error { return b.value(b.at(args[1]).Value) }

func mget(b *batch, args [][]byte) error {
	b.w.Array(len(args) - 1)
	for i := 1; i < len(args) && !b.overflows(); i++ {
		b.w.Value(b.at(args[i]).Value)
	}
	return nil
}

func strlen(b *batch, args [][]byte) error { return b.number(int64(len(b.at(args[1]).Value))) }

func typeOf(b *batch, args [][]byte) error {
	if b.at(args[1]).Exists() {
		b.w.Status("string")
	} else {
		b.w.Status("none")
	}
	return nil
}

func exists(b *batch, args [][]byte) error { return b.count(args[1:], (*slot).Exists) }

func del(b *batch, args [][]byte) error { return b.count(args[1:], (*slot).remove) }

func (b *batch) count(names [][]byte, counts func(*slot) bool) error {
	var n int64
	for _, name := range names {
		if counts(b.at(name)) {
			n++
		}
	}
	return b.number(n)
}

func is(arg []byte, word string) bool {
	return len(arg) == len(word) && bytes.EqualFold(arg, []byte(word))
}

type setOptions struct {
	nx, xx, get, keepTTL bool
	unit                 timeUnit // zero without an expiry time
	time                 []byte
}

func parseSet(options [][]byte) (o setOptions, _ error) {
	for i := 0; i < len(options); i++ {
		switch option, unit := options[i], unitOf(options[i]); {
		case is(option, "nx") && !o.xx:
			o.nx = true
		case is(option, "xx") && !o.nx:
			o.xx = true
		case is(option, "get"):
			o.get = true
		case is(option, "keepttl") && o.unit.millis == 0:
			o.keepTTL = true
		case unit.millis != 0 && !o.keepTTL && (o.unit.millis == 0 || o.unit == unit) && i+1 < len(options):
			i++
			o.unit, o.time = unit, options[i]
		default:
			return setOptions{}, errSyntax
		}
	}
	return o, nil
}

func blindSet(args [][]byte) bool {
	o, _ := parseSet(args[3:]) // one that will fail needs no record either
	return !o.nx && !o.xx && !o.get && !o.keepTTL
}

func set(b *batch, args [][]byte) error {
	o, err := parseSet(args[3:])
	if err != nil {
		return err
	}
	return b.set("set", b.at(args[1]), args[2], o)
}

func setex(name string, unit timeUnit) applier {
	return func(b *batch, args [][]byte) error {
		return b.set(name, b.at(args[1]), args[3], setOptions{unit: unit, time: args[2]})
	}
}

func getset(b *batch, args [][]byte) error {
	return b.set("getset", b.at(args[1]), args[2], setOptions{get: true})
}

func (b *batch) set(name string, s *slot, value []byte, o setOptions) (err error) {
	old, expires := s.Record, int64(0)
	if o.keepTTL {
		expires = old.Expires
	} else if o.unit.millis != 0 {
		if n, ok := resp.ParseInt(o.time); ok && n <= 0 {
			return invalidExpiry(name)
		}
		if expires, err = o.unit.moment(name, o.time, b.now); err != nil {
			return err
		}
	}
	skipped := o.nx && old.Exists() || o.xx && !old.Exists()
	if !skipped {
		if o.unit.millis != 0 && expires <= b.now {
			value, expires = nil, 0
		}
		if err := b.put(s, value, expires); err != nil {
			return err
		}
	}
	switch {
	case o.get:
		return b.value(old.Value)
	case skipped:
		return b.value(nil)
	}
	return b.ok()
}

func getdel(b *batch, args [][]byte) error {
	s := b.at(args[1])
	defer s.remove()
	return b.value(s.Value)
}

func mset(b *batch, args [][]byte) error {
	if len(args)%2 == 0 {
		return wrongArity("mset")
	}
	if err := b.putAll(args[1:]); err != nil {
		return err
	}
	return b.ok()
}

// msetnx is SETNX too.
func msetnx(b *batch, args [][]byte) error {
	if len(args)%2 == 0 {
		return wrongArity("msetnx")
	}
	for pair := range slices.Chunk(args[1:], 2) {
		if b.at(pair[0]).Exists() {
			return b.number(0)
		}
	}
	if err := b.putAll(args[1:]); err != nil {
		return err
	}
	return b.number(1)
}

func (b *batch) putAll(pairs [][]byte) error {
	for pair := range slices.Chunk(pairs, 2) {
		if len(pair[1]) > b.limits.Value {
			return kv.ErrValueTooLarge
		}
	}
	for pair := range slices.Chunk(pairs, 2) {
		b.at(pair[0]).store(pair[1], 0)
	}
	return nil
}

func appendTo(b *batch, args [][]byte) error {
	s, value := b.at(args[1]), args[2]
	if len(s.Value)+len(value) > b.limits.Value {
		return kv.ErrValueTooLarge
	}
	if s.Exists() {
		value = append(s.Value, value...)
	}
	s.store(value, s.Expires)
	return b.number(int64(len(value)))
}

func rename(b *batch, args [][]byte) error {
	from, to := b.at(args[1]), b.at(args[2])
	if !from.Exists() {
		return redisError("ERR no such key")
	}
	if from != to {
		if err := b.put(to, from.Value, from.Expires); err != nil {
			return err
		}
		from.remove()
	}
	return b.ok()
}

// increment returns the command that adds its argument, or else 1, times sign.
func increment(sign int64) applier {
	return func(b *batch, args [][]byte) error {
		s, by, old, ok := b.at(args[1]), int64(1), int64(0), true
		if len(args) > 2 {
			by, ok = resp.ParseInt(args[2])
		}
		if ok && sign < 0 && by == math.MinInt64 {
			return redisError("ERR decrement would overflow")
		}
		if ok && s.Exists() {
			old, ok = resp.ParseInt(s.Value)
		}
		if !ok {
			return errInteger
		}
		sum := old + sign*by
		if (sum < old) != (sign*by < 0) {
			return redisError("ERR increment or decrement would overflow")
		}
		if err := b.put(s, strconv.AppendInt(nil, sum, 10), s.Expires); err != nil {
			return err
		}
		return b.number(sum)
	}
}
