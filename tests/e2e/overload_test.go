package e2e

import (
	"bytes"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// memoryBound is generous, and yet less than the tests of large messages would
// make an unbounded server hold.
const memoryBound = 1 << 30

func (c *cluster) requireBoundedMemory() {
	c.t.Helper()
	bound := int64(memoryBound)
	if c.Race {
		bound *= 5
	}
	for _, server := range c.Servers() {
		peak, err := server.PeakMemory()
		require.NoError(c.t, err)
		c.t.Logf("%s peaked at %d MiB", server.Name, peak>>20)
		require.Less(c.t, peak, bound, server.Name)
	}
}

func TestThousandsOfIdleAndHalfSentConnectionsHarmNobody(t *testing.T) {
	c := startSteady(t, 2, noCache)
	request := getreq("missing")
	begun, rest := request[:len(request)-20], request[len(request)-20:]
	for name, addr := range map[string]string{
		"master": c.Master.Addr, "registration": c.Master.Registration, "slave": c.Slaves[0].Addr,
	} {
		t.Run(name, func(t *testing.T) {
			c := c.in(t)
			var idle, halfSent *socket
			for range 5000 / 2 {
				idle, halfSent = dial(t, addr), dial(t, addr)
				halfSent.send(begun)
			}
			// Connections are accepted in order, so these answers show that all have been.
			require.Equal(t, "resp", idle.ask(request).Type)
			require.Equal(t, "resp", halfSent.ask(rest).Type)

			require.NoError(t, c.Slaves[1].Restart(t.Context()))
			c.settle()
			c.kv = c.connect(c.Master.Addr)
			c.requireHeld(c.write(numbered("key", 100)))
			c.requireBoundedMemory()
		})
	}
}

func TestHalfSentLargeValuesAreRefusedByNameOnceTheyFillTheirBudget(t *testing.T) {
	c := startSteady(t, 2, noCache)
	request := putreq("large", strings.Repeat("v", largestValue))
	begun, rest := request[:len(request)-20], request[len(request)-20:]
	var hoarders []*socket
	for range (memoryBound + memoryBound/4) / largestValue {
		s := dial(t, c.Master.Addr)
		s.send(begun)
		hoarders = append(hoarders, s)
	}
	want := c.write(numbered("key", 100))
	c.requireHeld(want)
	require.Regexp(t, "^Unknown Error: too many large messages.*limit", hoarders[len(hoarders)-1].ask(rest).Message)
	c.requireBoundedMemory()

	for _, s := range hoarders {
		require.NoError(t, s.CloseWrite())
		s.rest()
	}
	require.Equal(t, resp("Success"), exchange(t, c.Master.Addr, request), "the budget is free again")
}

func TestAClientThatNeverReadsHarmsNobody(t *testing.T) {
	for name, flags := range map[string][]string{"from the cache": nil, "from the slaves": {noCache}} {
		t.Run(name, func(t *testing.T) {
			c := startSteady(t, 2, flags...)
			const unread = 2 * memoryBound / largestValue
			large := c.write(records{"large": bytes.Repeat([]byte("v"), largestValue)})
			c.settle()

			classic, extended := dial(t, c.Master.Addr), dial(t, c.Master.Addr)
			for i := range unread {
				classic.send(getreq("large"))
				extended.send(numberedMessage(strconv.Itoa(i), "getreq", element("Key", "large")))
			}
			for range 5 {
				c.requireServed(c.write(numbered("key", 200)))
				c.requireServed(large)
			}

			// They are slowed down, and not dropped.
			for _, s := range []*socket{classic, extended} {
				require.Len(t, s.receive().Value.bytes(t), largestValue)
			}
			c.requireBoundedMemory()
		})
	}
}
