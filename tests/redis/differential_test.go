package redis

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the differential test's first seed")
	seeds     = flag.Uint64("seeds", 12, "how many seeds it runs in each protocol")
)

const rounds = 400

func TestRepliesAreThoseOfRedis(t *testing.T) {
	c := startTandem(t)
	theirs := startRedis(t, c.Sandbox)
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		for _, protocol := range []string{"2", "3"} {
			t.Run(fmt.Sprintf("seed %d in RESP%s", seed, protocol), func(t *testing.T) {
				r := &run{T: t, dice: dice{rand.New(rand.NewPCG(seed, uint64(protocol[0])))}}
				connect := func() *twin {
					tw := &twin{ours: dial(t, c.redis), theirs: dial(t, theirs)}
					r.compare(tw, []string{"HELLO", protocol})
					return tw
				}
				r.clients, r.subscriber, r.observer = []*twin{connect(), connect()}, connect(), connect()
				for range rounds {
					r.round()
				}
				r.compare(r.observer, append([]string{"MGET"}, choices["key"]...))
				for _, topic := range choices["topic"] {
					r.compare(r.subscriber, []string{"UNSUBSCRIBE", topic})
				}
			})
			if t.Failed() {
				return // the two may now hold different keys
			}
		}
	}
}

// twin is the same client of both servers.
type twin struct {
	ours, theirs *conn
	queue        []string // the names of the commands since MULTI; nil outside one
}

type run struct {
	*testing.T
	dice
	clients              []*twin
	subscriber, observer *twin
	history              []string
}

// round is one pipeline of one client.
func (r *run) round() {
	tw := r.clients[r.IntN(len(r.clients))]
	switch roll := r.IntN(10); {
	case roll == 0:
		r.compare(r.subscriber, r.command(subscriberTemplates))
	case roll <= 2 && tw.queue == nil:
		// Redis counts a key that was set to expire in the past, until something looks for it.
		r.compare(tw, append([]string{"EXISTS"}, choices["key"]...), r.command(outsideMulti))
	default:
		var pipeline [][]string
		for range 1 + r.IntN(2)*r.IntN(8) {
			pipeline = append(pipeline, r.command(templates))
		}
		// WATCH goes first, and only on keys that exist. That leaves out the documented
		// difference, a watched key that is created and deleted again.
		if i := slices.IndexFunc(pipeline, func(words []string) bool { return strings.EqualFold(words[0], "WATCH") }); i >= 0 {
			for _, key := range pipeline[i][1:] {
				r.compare(r.observer, []string{"SETNX", key, "1"})
			}
			pipeline = pipeline[i : i+1]
		}
		r.compare(tw, pipeline...)
		r.compare(r.subscriber) // it has heard the same
	}
}

// compare sends a pipeline to both servers. A subscriber's ends with a PING, since the number
// of its replies is not known.
func (r *run) compare(tw *twin, pipeline ...[]string) {
	r.history = append(r.history, fmt.Sprintf("%p %q", tw, pipeline))
	same := func(name string) reply {
		theirs, ours := tw.theirs.read(), tw.ours.read()
		r.level(name, tw.queue, &theirs, &ours)
		if theirs.String() != ours.String() {
			require.Equal(r, theirs.String(), ours.String(), "%s, after\n%s", name, strings.Join(r.history[max(len(r.history)-30, 0):], "\n"))
		}
		return theirs
	}
	if tw == r.subscriber && (len(pipeline) == 0 || pipeline[0][0] != "HELLO") {
		pipeline = append(pipeline, []string{"PING", "the end"})
		tw.theirs.send(pipeline...)
		tw.ours.send(pipeline...)
		name := strings.ToUpper(strings.Join(pipeline[0], " "))
		for got := same(name); !strings.Contains(got.String(), "the end"); {
			got = same(name)
		}
		return
	}
	tw.theirs.send(pipeline...)
	tw.ours.send(pipeline...)
	for _, words := range pipeline {
		name := strings.ToUpper(words[0])
		switch got := same(name); {
		case got.text == "QUEUED":
			tw.queue = append(tw.queue, name)
		case name == "MULTI" && got.kind == '+':
			tw.queue = []string{}
		case name == "EXEC", name == "DISCARD" && got.kind == '+':
			tw.queue = nil
		}
	}
}

// level takes out what may differ: the order of keys and topics, clocks, and the server's description.
func (r *run) level(name string, queue []string, theirs, ours *reply) {
	if theirs.kind != ours.kind || len(theirs.items) != len(ours.items) || theirs.kind == '-' {
		return
	}
	switch name {
	case "EXEC":
		for i := range theirs.items {
			r.level(queue[i], nil, &theirs.items[i], &ours.items[i])
		}
	case "SCAN":
		r.level("KEYS", nil, &theirs.items[1], &ours.items[1])
	case "KEYS":
		slices.SortFunc(theirs.items, func(a, b reply) int { return strings.Compare(a.text, b.text) })
	case "UNSUBSCRIBE": // from every topic, in any order
		if len(ours.items) == 3 {
			ours.items[1].text = theirs.items[1].text
		}
	case "HELLO":
		for _, i := range []int{1, 3, 7} { // server, version and id
			ours.items[i].text = theirs.items[i].text
		}
	case "TTL", "PTTL":
		slack := map[string]int{"TTL": 10, "PTTL": 10_000}[name]
		a, _ := strconv.Atoi(theirs.text)
		b, _ := strconv.Atoi(ours.text)
		if min(a, b) > 0 && max(a-b, b-a) <= slack {
			ours.text = theirs.text
		}
	}
}
