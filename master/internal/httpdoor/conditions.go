package httpdoor

import (
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemkv/tandem/internal/kv"
)

func etag(version kv.Stamp) string { return `"` + strconv.FormatUint(uint64(version), 10) + `"` }

// conditions is the entity tags of If-Match and of If-None-Match; nil for no such header.
type conditions struct{ oneOf, noneOf []string }

func (c conditions) given() bool { return c.oneOf != nil || c.noneOf != nil }

// match compares strongly, and noneMatch weakly, as RFC 9110 says.
func (c conditions) match(r kv.Record) bool { return c.oneOf == nil || names(c.oneOf, r, "") }

func (c conditions) noneMatch(r kv.Record) bool {
	return !names(c.noneOf, r, "") && !names(c.noneOf, r, "W/")
}

func names(tags []string, r kv.Record, prefix string) bool {
	return r.Exists() && (slices.Contains(tags, "*") || slices.Contains(tags, prefix+etag(r.Version)))
}

func parseConditions(header http.Header) (c conditions, err error) {
	if c.oneOf, err = parseTags(header, "If-Match"); err == nil {
		c.noneOf, err = parseTags(header, "If-None-Match")
	}
	return c, err
}

// parseTags refuses an empty or malformed list, which must not pass for no condition.
func parseTags(header http.Header, name string) (tags []string, _ error) {
	lines := header.Values(name)
	if len(lines) == 0 {
		return nil, nil
	}
	const separators = ", \t"
	rest := strings.Trim(strings.Join(lines, ","), separators)
	if rest == "*" {
		return []string{rest}, nil
	}
	for rest != "" || tags == nil {
		inside, opened := strings.CutPrefix(strings.TrimPrefix(rest, "W/"), `"`)
		_, after, closed := strings.Cut(inside, `"`)
		if !opened || !closed {
			return nil, fault(http.StatusBadRequest, "%s must be * or a list of ETags, each in its double quotes", name)
		}
		tags, rest = append(tags, rest[:len(rest)-len(after)]), strings.TrimLeft(after, separators)
	}
	return tags, nil
}
