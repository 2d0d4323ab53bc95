package webhook

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/tandemkv/tandem/internal/host"
)

const (
	maxURL = 2 << 10

	// nextAddressAfter is how long an address may stay silent if its name has another.
	nextAddressAfter = 2 * time.Second
)

var errForbidden = errors.New("not a public address")

// Resolver is the part of [net.Resolver] that finds a name's addresses.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, name string) ([]netip.Addr, error)
}

// globalIPv6 leaves out loopback, private, link-local and multicast addresses, and the
// IPv4-mapped and NAT64 ones, which stand for any IPv4 address.
var globalIPv6 = netip.MustParsePrefix("2000::/3")

var reserved = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),       // unspecified, which reaches this machine
	netip.MustParsePrefix("10.0.0.0/8"),      // private
	netip.MustParsePrefix("100.64.0.0/10"),   // carrier-grade NAT
	netip.MustParsePrefix("127.0.0.0/8"),     // loopback
	netip.MustParsePrefix("169.254.0.0/16"),  // link-local
	netip.MustParsePrefix("172.16.0.0/12"),   // private
	netip.MustParsePrefix("192.0.0.0/24"),    // protocol assignments
	netip.MustParsePrefix("192.0.2.0/24"),    // documentation
	netip.MustParsePrefix("192.88.99.0/24"),  // 6to4 relays
	netip.MustParsePrefix("192.168.0.0/16"),  // private
	netip.MustParsePrefix("198.18.0.0/15"),   // benchmarking
	netip.MustParsePrefix("198.51.100.0/24"), // documentation
	netip.MustParsePrefix("203.0.113.0/24"),  // documentation
	netip.MustParsePrefix("224.0.0.0/3"),     // multicast, future use and broadcast
	netip.MustParsePrefix("2001::/23"),       // protocol assignments, Teredo among them
	netip.MustParsePrefix("2001:db8::/32"),   // documentation
	netip.MustParsePrefix("2002::/16"),       // 6to4
	netip.MustParsePrefix("3fff::/20"),       // documentation
}

func within(prefixes []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func public(addr netip.Addr) bool {
	return (addr.Is4() || globalIPv6.Contains(addr)) && !within(reserved, addr)
}

// guard keeps whoever may subscribe from reaching, through the master, what only the
// master can reach.
type guard struct {
	allow    []netip.Prefix
	resolver Resolver
	host     host.Host
}

func (g guard) checkAddr(addr netip.Addr) error {
	addr = addr.WithZone("") // no prefix contains an address that has one
	plain := addr.Unmap()
	if public(addr) || within(g.allow, plain) {
		return nil
	}
	return fmt.Errorf("%s is %w: to allow it, start the master with --webhook-allow %s",
		addr, errForbidden, netip.PrefixFrom(plain, plain.BitLen()))
}

// checkURL does not look a name up, since its answer could change before the first dial.
func (g guard) checkURL(text string) error {
	if len(text) > maxURL {
		return fmt.Errorf("a URL may have at most %d bytes", maxURL)
	}
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return r == ' ' || unicode.IsControl(r) }) {
		return errors.New("a URL must be UTF-8 without spaces or control characters: percent-encode them")
	}
	u, err := url.Parse(text)
	if err != nil {
		return fmt.Errorf("the URL is malformed: %w", withoutURL(err))
	}
	if u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return errors.New("a URL must begin with http:// or https:// and a host")
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
		return errors.New("a URL's port must be between 1 and 65535")
	}
	if addr, err := netip.ParseAddr(u.Hostname()); err == nil {
		return g.checkAddr(addr)
	}
	return nil
}

// dial connects to the first of a host's permitted addresses that answers. It dials the
// address that it has checked, and never the name, which could resolve anew to another.
func (g guard) dial(ctx context.Context, hostPort string) (conn net.Conn, err error) {
	name, port, err := net.SplitHostPort(hostPort)
	if err != nil {
		return nil, err
	}
	addrs, err := g.permitted(ctx, name)
	for i, addr := range addrs {
		patience := nextAddressAfter
		if i == len(addrs)-1 {
			patience = attemptTimeout
		}
		try, cancel := host.WithTimeout(ctx, g.host.Clock, patience)
		conn, err = g.host.Net.Dial(try, net.JoinHostPort(addr.String(), port))
		cancel()
		if err == nil || ctx.Err() != nil {
			break
		}
	}
	return conn, err
}

// permitted returns at least one address, or an error.
func (g guard) permitted(ctx context.Context, name string) (addrs []netip.Addr, err error) {
	if addr, err := netip.ParseAddr(name); err == nil {
		if err := g.checkAddr(addr); err != nil {
			return nil, err
		}
		return []netip.Addr{addr.Unmap()}, nil
	}
	found, err := g.resolver.LookupNetIP(ctx, "ip", name)
	if err != nil {
		return nil, err
	}
	refusal := fmt.Errorf("%s has no address", name)
	for _, addr := range found {
		addr = addr.Unmap() // a resolver may give any IPv4 address in the mapped form
		if err := g.checkAddr(addr); err != nil {
			refusal = err
		} else {
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) == 0 {
		return nil, refusal
	}
	return addrs, nil
}

// withoutURL strips from an error the URL, whose path or query may be a secret.
func withoutURL(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}
