package redisdoor

import (
	"math"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/resp"
)

// timeUnit is a way to give an expiry time.
type timeUnit struct {
	millis   int64
	absolute bool
}

var ex, px, exat, pxat = timeUnit{1000, false}, timeUnit{1, false}, timeUnit{1000, true}, timeUnit{1, true}

func unitOf(option []byte) timeUnit {
	switch {
	case is(option, "ex"):
		return ex
	case is(option, "px"):
		return px
	case is(option, "exat"):
		return exat
	case is(option, "pxat"):
		return pxat
	}
	return timeUnit{}
}

func invalidExpiry(name string) error { return errorf("invalid expire time in '%s' command", name) }

// moment returns a command's argument in Unix milliseconds.
func (u timeUnit) moment(name string, arg []byte, now int64) (int64, error) {
	n, ok := resp.ParseInt(arg)
	if !ok {
		return 0, errInteger
	}
	base := now
	if u.absolute {
		base = 0
	}
	if n < math.MinInt64/u.millis || n > (math.MaxInt64-base)/u.millis {
		return 0, invalidExpiry(name)
	}
	at := base + n*u.millis
	if at > now+kv.MaxTTL.Milliseconds() {
		return 0, errorf("invalid expire time in '%s' command: it may be at most 100 years away", name)
	}
	return at, nil
}

type expireOptions struct{ nx, xx, gt, lt bool }

func parseExpire(options [][]byte) (o expireOptions, _ error) {
	for _, option := range options {
		switch {
		case is(option, "nx"):
			o.nx = true
		case is(option, "xx"):
			o.xx = true
		case is(option, "gt"):
			o.gt = true
		case is(option, "lt"):
			o.lt = true
		default:
			return o, errorf("Unsupported option %.128s", option)
		}
	}
	switch {
	case o.nx && (o.xx || o.gt || o.lt):
		return o, redisError("ERR NX and XX, GT or LT options at the same time are not compatible")
	case o.gt && o.lt:
		return o, redisError("ERR GT and LT options at the same time are not compatible")
	}
	return o, nil
}

func (o expireOptions) allow(old, at int64) bool {
	if old == 0 { // later than any time
		return !o.xx && !o.gt
	}
	return !o.nx && (!o.gt || at > old) && (!o.lt || at < old)
}

func expire(name string, unit timeUnit) applier {
	return func(b *batch, args [][]byte) error {
		o, err := parseExpire(args[3:])
		if err != nil {
			return err
		}
		at, err := unit.moment(name, args[2], b.now)
		switch s := b.at(args[1]); {
		case err != nil:
			return err
		case !s.Exists() || !o.allow(s.Expires, at):
			return b.number(0)
		case at <= b.now:
			s.remove()
		default:
			s.store(s.Value, at)
		}
		return b.number(1)
	}
}

func persist(b *batch, args [][]byte) error {
	s := b.at(args[1])
	if s.Expires == 0 {
		return b.number(0)
	}
	s.store(s.Value, 0)
	return b.number(1)
}

func ttl(unit timeUnit) applier {
	return func(b *batch, args [][]byte) error {
		s := b.at(args[1])
		switch {
		case !s.Exists():
			return b.number(-2)
		case s.Expires == 0:
			return b.number(-1)
		}
		return b.number((max(s.Expires-b.now, 0) + unit.millis/2) / unit.millis)
	}
}
