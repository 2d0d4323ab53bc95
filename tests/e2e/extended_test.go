package e2e

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

func TestRequestsWithoutAnIDTakeEffectInOrder(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	var requests, replies strings.Builder
	for i := range 50 {
		key, value := fmt.Sprint("k", i%3), fmt.Sprint(i)
		requests.WriteString(putreq(key, value) + getreq(key) + "\n" + message("getreq") + delreq(key) + getreq(key))
		replies.WriteString(resp("Success") + found(key, value) + resp("Message format incorrect") + resp("Success") + resp("Does not exist"))
	}
	require.Equal(t, replies.String(), exchange(t, c.Master.Addr, requests.String()))
}

func TestEachRequestWithAnIDIsAnsweredOnceUnderThatID(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3)
	want := numbered("key", 500)
	s := dial(t, c.Master.Addr)
	for key, value := range want {
		s.send(numberedMessage(key, "putreq", element("Key", key), element("Value", string(value))))
	}
	for range want {
		require.Equal(t, "Success", s.receive().Message)
	}
	for key := range want {
		s.send(numberedMessage(key, "getreq", element("Key", key)))
	}
	require.NoError(t, s.CloseWrite())
	got := records{}
	for range want {
		r := s.receive()
		got[r.ID] = r.Value.bytes(t)
	}
	require.Equal(t, want, got)
}

func TestAnErrorCarriesItsIDAndACode(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2)
	s := dial(t, c.Master.Addr)
	require.Equal(t, resp("Success"), exchange(t, c.Slaves[0].Addr, message("ignoreNext")))
	for i, bad := range []struct{ kind, children, code string }{
		{"getreq", element("Key", "missing"), "not-found"},
		{"getreq", element("Key", strings.Repeat("k", largestKey+1)), "too-large"},
		{"getreq", "", "invalid"},
		{"frobnicate", "", "invalid"},
		{"putreq", element("Key", "k") + element("Value", "v"), "failed"},
	} {
		id := strconv.Itoa(i)
		r := s.ask(numberedMessage(id, bad.kind, bad.children))
		require.Equal(t, []string{"resp", id, bad.code}, []string{r.Type, r.ID, r.Code}, r.Message)
	}
}

func TestAReadOvertakesAWriteInFlight(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{Slaves: harness.EvenlySpaced(2), MasterFlags: []string{neverEvict, patient, noCache}, Proxied: true})
	c.write(records{"k": []byte("old")})
	c.settle()

	held := c.Slaves[0].Proxy.Hold(harness.ToTarget, harness.Prepare)
	s := dial(t, c.Master.Addr)
	s.send(numberedMessage("write", "putreq", element("Key", "k"), element("Value", "new")))
	require.NoError(t, held.Wait(t.Context()))
	read := s.ask(numberedMessage("read", "getreq", element("Key", "k")))
	require.Equal(t, "read", read.ID)
	require.Equal(t, "old", string(read.Value.bytes(t)))

	held.Heal()
	written := s.receive()
	require.Equal(t, []string{"write", "Success"}, []string{written.ID, written.Message})
	c.requireHeld(records{"k": []byte("new")})
}
