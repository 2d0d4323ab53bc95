package httpdoor

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// guard keeps web pages out. A browser reaches ports that nobody else can, and says in
// headers that a page cannot set on whose behalf it does so.
type guard struct {
	loopback bool
	names    []string
}

func newGuard(addr net.Addr, names []string) guard {
	listening, _ := netip.ParseAddrPort(addr.String()) // the zero address is not loopback
	return guard{loopback: listening.Addr().IsLoopback(), names: append([]string{"localhost"}, names...)}
}

func (g guard) check(r *http.Request) error {
	// Elsewhere the port has names that it cannot know, and the browser itself keeps a
	// page from seeing what it reads.
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	switch {
	case g.loopback && g.foreign(r.Host):
		return fault(http.StatusForbidden, "the Host %.64q is foreign to a port on loopback: use localhost or 127.0.0.1", r.Host)
	case (g.loopback || !reads) && crossOrigin(r):
		return fault(http.StatusForbidden, "a request from a web page of another origin is refused")
	}
	return nil
}

// foreign reports a name that somebody else may have pointed at loopback, to make this
// port part of their origin. No browser leaves the name out.
func (g guard) foreign(hostport string) bool {
	name := strings.TrimSuffix((&url.URL{Host: hostport}).Hostname(), ".")
	if ip, err := netip.ParseAddr(name); err == nil {
		return !ip.IsLoopback()
	}
	return hostport != "" && (name == "" || !slices.ContainsFunc(g.names, func(own string) bool { return strings.EqualFold(own, name) }))
}

func crossOrigin(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" && site != "none" {
		return true
	}
	origin := r.Header.Get("Origin")
	return origin != "" && !strings.EqualFold(origin, "http://"+r.Host) && !strings.EqualFold(origin, "https://"+r.Host)
}
