package access

import (
	"net/http"
	"strings"
)

// Challenge is the WWW-Authenticate header that goes with a refusal.
const Challenge = `Bearer realm="tandem"`

// Bearer returns the pass of an HTTP request, which goes by its Authorization header alone.
func (g *Gate) Bearer(r *http.Request) Pass {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return g.Pass("")
	}
	return g.Pass(strings.TrimSpace(token))
}

// Status returns the HTTP status that reports the denial.
func (d Denial) Status() int {
	if d.Anonymous() {
		return http.StatusUnauthorized
	}
	return http.StatusForbidden
}
