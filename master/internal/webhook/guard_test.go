package webhook

import (
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnAddressThatIsNotPublicIsNeverDialed(t *testing.T) {
	for _, addr := range []string{
		"127.0.0.1", "127.9.9.9", "10.1.2.3", "172.31.0.1", "192.168.1.1", "169.254.1.1", "100.64.0.1",
		"0.0.0.0", "0.1.2.3", "224.0.0.1", "240.0.0.1", "255.255.255.255", "198.18.0.1", "192.0.0.8",
		"::", "::1", "fe80::1", "fe80::1%eth0", "fd00::1", "fec0::1", "ff02::1", "::ffff:127.0.0.1", "::10.0.0.1",
		"64:ff9b::10.0.0.1", "2002:a00:1::", "2001::1", "2001:db8::1%eth0",
	} {
		inWorld(t, nil, func(t *testing.T, w *world) {
			literal := "http://" + net.JoinHostPort(strings.ReplaceAll(addr, "%", "%25"), "80")
			assert.ErrorContains(t, w.Check(literal), "--webhook-allow", addr)
			w.resolve("inside.test", addr)
			w.send("x", literal, "https://inside.test/")
			assert.Empty(t, w.dials(), addr)
			assert.Equal(t, map[string]int{"forbidden": 2}, w.metrics(), addr)
			assert.Contains(t, w.log.String(), "--webhook-allow")
		})
	}
}

func TestOnlyWhatIsListedIsAllowed(t *testing.T) {
	inWorld(t, []string{"10.1.0.0/16", "fe80::/10"}, func(t *testing.T, w *world) {
		for _, url := range []string{site, "http://[2a00::1]", "http://10.1.2.3", "http://[::ffff:10.1.2.3]", "http://[fe80::1%25eth0]"} {
			assert.NoError(t, w.Check(url))
		}
		assert.ErrorContains(t, w.Check("http://10.2.0.1"), "--webhook-allow 10.2.0.1/32")
		assert.ErrorIs(t, w.Check("http://[::ffff:"+publicIP+"]"), errForbidden)
		w.send("x", "http://10.1.2.3:81/", "http://10.2.0.1/")
		assert.Equal(t, []string{"10.1.2.3:81"}, w.dials())
	})
}

func TestEachAddressOfANameIsCheckedAndThenDialedAsItIs(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.silent = "11.0.0.2:80"
		w.resolve("mixed.test", "10.0.0.1", "11.0.0.2", "::1", "::ffff:"+publicIP)
		w.send("x", "http://mixed.test/a")
		w.pass(nextAddressAfter)
		assert.Equal(t, []string{"11.0.0.2:80", publicIP + ":80"}, w.dials())
		require.Len(t, w.received("/a"), 1)
		assert.Equal(t, "mixed.test", w.posts[0].Host)
	})
}

func TestANameIsCheckedAgainAtEachDial(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.resolve("fickle.test", publicIP)
		w.send("first", "http://fickle.test/a")
		w.resolve("fickle.test", "127.0.0.1")
		w.pass(idleTimeout)
		w.send("second", "http://fickle.test/a")
		assert.Equal(t, []string{publicIP + ":80"}, w.dials())
		assert.Equal(t, map[string]int{"delivered_total": 1, "forbidden": 1}, w.metrics())
	})
}

func TestNoProxyIsUsed(t *testing.T) {
	t.Setenv("HTTP_PROXY", "http://11.0.0.9:3128")
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.send("x", site)
		assert.Equal(t, []string{publicIP + ":80"}, w.dials())
	})
}

func TestAURLMustBeHTTP(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		for _, url := range []string{
			"", "a.test", "//a.test", "ftp://a.test", "file:///x", "http://", "http://:80", "http:a.test", "http://a.test:0",
			"http://a.test:65536", "http://a.test/%zz", "http://a.test/a b", "http://a.test/#\n", "http://a.test/\xff",
			"http://a.test/" + strings.Repeat("x", maxURL),
		} {
			assert.ErrorContains(t, w.Check(url), "URL", "%.40q", url)
		}
		assert.NoError(t, w.Check("HTTPS://user:secret@a.test:8443/é?q=1"))
	})
}
