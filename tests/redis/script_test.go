package redis

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"
)

// templates has each command as often as it is to be drawn. A word in lower case stands for
// one of its choices, and one that ends in * for up to three.
var templates = strings.Split(`GET key, GET key, SET key value, SET key value, SET key number, SET key value option*,
	SET key value option* EX span option*, SET key value PX millis option*, SET key value EXAT time option*,
	SET key value PXAT militime, SET key value EX span EX span, SET key value EX span PX millis, SETNX key value,
	SETEX key span value, PSETEX key millis value, GETSET key value, GETDEL key, MGET key key*, MSET key value key number,
	MSETNX key value key value, DEL key key*, UNLINK key, EXISTS key key*, INCR key, INCRBY key number, DECR key,
	DECRBY key number, APPEND key value, STRLEN key, RENAME key key, TYPE key, EXPIRE key span, PEXPIRE key millis,
	EXPIRE key span existence, EXPIREAT key time condition*, PEXPIREAT key militime condition*, TTL key, PTTL key, PERSIST key,
	MULTI, MULTI, EXEC, EXEC, EXEC, EXEC, DISCARD, WATCH key key*, UNWATCH, PING, PING value, ECHO value, SELECT number,
	PUBLISH topic value, CLIENT SETNAME value, CLIENT GETNAME, NOSUCH key*`, ",")

// outsideMulti are refused within one.
var outsideMulti = strings.Split(`KEYS pattern, KEYS pattern, SCAN 0 COUNT 1000 MATCH pattern, SCAN 0 COUNT 1000 TYPE type, SCAN x,
	SCAN 0 COUNT 0, SCAN 0 MATCH, DBSIZE, AUTH user, AUTH user value, HELLO, HELLO 4, HELLO x, HELLO 3 AUTH nobody x,
	HELLO 2 SETNAME, CONFIG GET databases`, ",")

var subscriberTemplates = strings.Split("SUBSCRIBE topic, SUBSCRIBE topic topic, UNSUBSCRIBE topic, PING, PING value, GET key", ",")

// Times are either past or far off, so that no key expires in the middle of a run.
var choices = func() map[string][]string {
	soon := time.Now().Add(time.Hour).Unix()
	at := func(n int64) string { return strconv.FormatInt(n, 10) }
	numbers := []string{"0", "1", "-1", "7", "-12", "007", "+1", "-0", " 1", "1.5", "", "9223372036854775807", "-9223372036854775808", "9223372036854775808"}
	return map[string][]string{
		"key":       {"a", "b", "c", "ab", "a/b", "[x]", "\xff\r\n"},
		"value":     append([]string{"x", "two words", "\x00\xfe\r\n"}, numbers...),
		"number":    numbers,
		"option":    {"NX", "XX", "GET", "KEEPTTL", "nx", "get", "EX", "ODD"},
		"existence": {"NX", "XX"},
		"condition": {"NX", "XX", "GT", "LT", "gt", "ODD"},
		"span":      {"1000", "5000", "90000", "0", "-1", "x", "9223372036854775807"},
		"millis":    {"1000000", "7000000", "0", "-5", "1e3"},
		"time":      {at(soon), at(soon + 1000), at(soon + 2000), "1", "0", "-1", "9223372036854775807"},
		"militime":  {at(1000 * soon), at(1000*soon + 500_000), "1", "0", "x"},
		"pattern":   {"*", "a*", "?", "*b", "[a-b]*", "[^a]", "[c-a]", `\[x\]`, "[[]*", "a*/*b", "*?*?", "[ab", "a", "", "**", `a\`},
		"topic":     {"news", "sport", "", "\xff"},
		"type":      {"string", "STRING", "list"},
		"user":      {"default", "nobody"},
	}
}()

type dice struct{ *rand.Rand }

func (d dice) pick(among []string) string { return among[d.IntN(len(among))] }

func (d dice) fill(template string) (words []string) {
	for _, word := range strings.Fields(template) {
		kind, repeats := strings.CutSuffix(word, "*")
		count := 1
		if repeats {
			count = d.IntN(4)
		}
		for range count {
			if among := choices[kind]; among != nil {
				word = d.pick(among)
			}
			words = append(words, word)
		}
	}
	return words
}

// command now and then has an argument too few or too many.
func (d dice) command(among []string) []string {
	words := d.fill(d.pick(among))
	switch roll := d.IntN(40); {
	case roll == 0 && len(words) > 1:
		return words[:len(words)-1]
	case roll == 1:
		return append(words, "b")
	case roll == 2:
		return slices.Concat([]string{strings.ToLower(words[0])}, words[1:])
	}
	return words
}
