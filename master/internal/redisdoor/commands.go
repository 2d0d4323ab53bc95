package redisdoor

import (
	"fmt"
	"strings"
)

// access is what a command does to keys or topics.
type access uint8

const (
	reads access = 1 << iota
	writes
)

// inMulti is what becomes of a command between MULTI and EXEC.
type inMulti uint8

const (
	queued inMulti = iota
	runs
	refused
)

// keySpec says which arguments are keys. A last of -1 stands for the last argument.
type keySpec struct{ first, last, step int }

var oneKey, twoKeys, allKeys, pairedKeys = keySpec{1, 1, 1}, keySpec{1, 2, 1}, keySpec{1, -1, 1}, keySpec{1, -1, 2}

// end returns the index that follows the keys.
func (k keySpec) end(args [][]byte) int {
	switch {
	case k.step == 0:
		return 0
	case k.last < 0:
		return len(args)
	}
	return k.last + 1
}

type applier func(b *batch, args [][]byte) error

// command has apply if it works on keys, run if on the connection, and neither if it only
// has subcommands.
type command struct {
	name   string // "client|setname" for a subcommand
	arity  int    // the name included; -n for at least n
	keys   keySpec
	access access

	apply applier
	blind func(args [][]byte) bool // whether this call reads nothing after all
	run   func(c *conn, args [][]byte) error

	inMulti         inMulti
	whileSubscribed bool
	subcommands     map[string]*command
}

var commands = map[string]*command{}

// COMMAND reads the table, which therefore cannot be its variable's initializer.
func init() {
	for _, cmd := range []*command{
		{name: "get", arity: 2, keys: oneKey, access: reads, apply: get},
		{name: "mget", arity: -2, keys: allKeys, access: reads, apply: mget},
		{name: "exists", arity: -2, keys: allKeys, access: reads, apply: exists},
		{name: "strlen", arity: 2, keys: oneKey, access: reads, apply: strlen},
		{name: "type", arity: 2, keys: oneKey, access: reads, apply: typeOf},
		{name: "ttl", arity: 2, keys: oneKey, access: reads, apply: ttl(ex)},
		{name: "pttl", arity: 2, keys: oneKey, access: reads, apply: ttl(px)},

		{name: "setex", arity: 4, keys: oneKey, access: writes, apply: setex("setex", ex)},
		{name: "psetex", arity: 4, keys: oneKey, access: writes, apply: setex("psetex", px)},
		{name: "mset", arity: -3, keys: pairedKeys, access: writes, apply: mset},

		{name: "set", arity: -3, keys: oneKey, access: reads | writes, apply: set, blind: blindSet},
		{name: "setnx", arity: 3, keys: oneKey, access: reads | writes, apply: msetnx},
		{name: "msetnx", arity: -3, keys: pairedKeys, access: reads | writes, apply: msetnx},
		{name: "getset", arity: 3, keys: oneKey, access: reads | writes, apply: getset},
		{name: "getdel", arity: 2, keys: oneKey, access: reads | writes, apply: getdel},
		{name: "del", arity: -2, keys: allKeys, access: reads | writes, apply: del},
		{name: "unlink", arity: -2, keys: allKeys, access: reads | writes, apply: del},
		{name: "incr", arity: 2, keys: oneKey, access: reads | writes, apply: increment(1)},
		{name: "incrby", arity: 3, keys: oneKey, access: reads | writes, apply: increment(1)},
		{name: "decr", arity: 2, keys: oneKey, access: reads | writes, apply: increment(-1)},
		{name: "decrby", arity: 3, keys: oneKey, access: reads | writes, apply: increment(-1)},
		{name: "append", arity: 3, keys: oneKey, access: reads | writes, apply: appendTo},
		{name: "rename", arity: 3, keys: twoKeys, access: reads | writes, apply: rename},
		{name: "expire", arity: -3, keys: oneKey, access: reads | writes, apply: expire("expire", ex)},
		{name: "pexpire", arity: -3, keys: oneKey, access: reads | writes, apply: expire("pexpire", px)},
		{name: "expireat", arity: -3, keys: oneKey, access: reads | writes, apply: expire("expireat", exat)},
		{name: "pexpireat", arity: -3, keys: oneKey, access: reads | writes, apply: expire("pexpireat", pxat)},
		{name: "persist", arity: 2, keys: oneKey, access: reads | writes, apply: persist},

		{name: "scan", arity: -2, access: reads, run: (*conn).scan, inMulti: refused},
		{name: "keys", arity: 2, access: reads, run: (*conn).keys, inMulti: refused},
		{name: "dbsize", arity: 1, access: reads, run: (*conn).dbsize, inMulti: refused},

		{name: "multi", arity: 1, run: (*conn).begin, inMulti: runs},
		{name: "exec", arity: 1, run: (*conn).exec, inMulti: runs},
		{name: "discard", arity: 1, run: (*conn).discard, inMulti: runs},
		{name: "watch", arity: -2, keys: allKeys, access: reads, run: (*conn).watch, inMulti: runs},
		{name: "unwatch", arity: 1, run: (*conn).forgetWatches},

		{name: "publish", arity: 3, access: writes, run: (*conn).publish},
		{name: "subscribe", arity: -2, access: reads, run: (*conn).subscribe, inMulti: refused, whileSubscribed: true},
		{name: "unsubscribe", arity: -1, run: (*conn).unsubscribe, inMulti: refused, whileSubscribed: true},

		{name: "hello", arity: -1, run: (*conn).hello, inMulti: refused},
		{name: "auth", arity: -2, run: (*conn).auth, inMulti: refused},
		{name: "ping", arity: -1, run: (*conn).ping, whileSubscribed: true},
		{name: "echo", arity: 2, run: (*conn).echo},
		{name: "select", arity: 2, run: (*conn).selectDB},
		{name: "quit", arity: -1, run: (*conn).quit, inMulti: runs, whileSubscribed: true},
		{name: "info", arity: -1, run: (*conn).info},
		{name: "client", arity: -2},
		{name: "client|setname", arity: 3, run: (*conn).setName},
		{name: "client|getname", arity: 2, run: (*conn).getName},
		{name: "client|setinfo", arity: 4, run: (*conn).setInfo},
		{name: "config", arity: -2},
		{name: "config|get", arity: -3, run: (*conn).configGet},
		{name: "command", arity: -1, run: (*conn).commandList},
		{name: "command|count", arity: 2, run: (*conn).commandCount},
		{name: "command|info", arity: -2, run: (*conn).commandInfo},
	} {
		name, sub, nested := strings.Cut(cmd.name, "|")
		switch parent := commands[name]; {
		case !nested:
			commands[name] = cmd
		case parent.subcommands == nil:
			parent.subcommands = map[string]*command{sub: cmd}
		default:
			parent.subcommands[sub] = cmd
		}
	}
}

// lookUp returns the command that args call. It has none with an error if the name is unknown.
func lookUp(args [][]byte) (*command, error) {
	cmd := named(commands, args[0])
	if cmd == nil {
		return nil, unknownCommand(args)
	}
	if parent := cmd; parent.subcommands != nil && len(args) > 1 {
		if cmd = named(parent.subcommands, args[1]); cmd == nil {
			return nil, errorf("unknown subcommand '%.128s' of %s", args[1], strings.ToUpper(parent.name))
		}
	}
	if len(args) != cmd.arity && (cmd.arity > 0 || len(args) < -cmd.arity) {
		return cmd, wrongArity(cmd.name)
	}
	return cmd, nil
}

// named ignores case, and allocates nothing.
func named(table map[string]*command, name []byte) *command {
	var lower [16]byte
	if len(name) > len(lower) {
		return nil
	}
	for i, char := range name {
		if lower[i] = char; 'A' <= char && char <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return table[string(lower[:len(name)])]
}

func unknownCommand(args [][]byte) error {
	const shown = 128
	var quoted []byte
	for i := 1; i < len(args) && len(quoted) < shown; i++ {
		quoted = fmt.Appendf(quoted, "'%.*s' ", shown-len(quoted), args[i])
	}
	return errorf("unknown command '%.*s', with args beginning with: %s", shown, args[0], quoted)
}
