package httpdoor

import (
	"context"
	_ "embed"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/tandemkv/tandem/internal/kv"
)

//go:embed openapi.json
var openAPI []byte

type handler func(*call, context.Context) (reply, error)

type methods map[string]handler

// route is a path. Its parameter in braces, if it has one, matches anything.
type route struct {
	path     string
	methods  methods
	maxBody  int
	tooLarge error
	refuse   func(*call, error) reply

	// apart exempts it from the bound on requests in flight. A busy master must not look
	// dead to its monitors, and a stream must not keep others out.
	apart bool

	local bool // a standby answers it too, and passes every other route on
}

// match returns what a path has in place of the parameter.
func (r route) match(path string) (string, bool) {
	before, rest, open := strings.Cut(r.path, "{")
	if !open {
		return "", path == r.path
	}
	_, after, _ := strings.Cut(rest, "}")
	path, begins := strings.CutPrefix(path, before)
	path, ends := strings.CutSuffix(path, after)
	return path, begins && ends
}

func routes(limits kv.Limits) []route {
	bodiless := func(path string, m methods) route {
		return route{path: path, methods: m, tooLarge: fault(http.StatusBadRequest, "this request takes no body"), refuse: (*call).restRefusal}
	}
	readOnly := func(path string, get handler) route { return bodiless(path, methods{"GET": get, "HEAD": get}) }
	apart := func(path string, get handler) route {
		r := readOnly(path, get)
		r.apart = true
		return r
	}
	local := func(r route) route {
		r.local = true
		return r
	}
	rpc := func(path string) route {
		most := maxCall(limits)
		tooLarge := fmt.Errorf("the request is too large: the limit is %d bytes", most)
		return route{path: path, methods: methods{"POST": (*call).rpc}, maxBody: most, tooLarge: tooLarge, refuse: (*call).rpcRefusal}
	}
	key := methods{"GET": (*call).get, "HEAD": (*call).get, "PUT": (*call).put, "DELETE": (*call).del}
	return []route{
		{path: "/v1/kv/{key}", methods: key, maxBody: limits.Value, tooLarge: kv.ErrValueTooLarge, refuse: (*call).restRefusal},
		readOnly("/v1/kv", (*call).list),
		readOnly("/v1/status", (*call).status),
		readOnly("/v1/locate", (*call).locate),
		readOnly("/v1/events", (*call).events),
		bodiless("/v1/slaves/{id}/ignore-next", methods{"POST": (*call).ignoreNext}),
		bodiless("/v1/slaves/{id}/leave", methods{"POST": (*call).leave}),
		local(readOnly("/v1/openapi.json", (*call).describe)),
		rpc("/jsonrpc"),
		rpc("/jsonrpc.yaws"),
		apart("/v1/watch", (*call).watch),
		local(apart("/metrics", (*call).metrics)),
		local(apart("/healthz", (*call).alive)),
		apart("/readyz", (*call).ready),
		local(readOnly("/", (*call).console)),
		local(readOnly("/console/{name}", (*call).console)),
	}
}

// find returns a request's handler, or else the refusal. [http.ServeMux] would clean the
// path, and so confuse one key with another.
func (c *call) find() (route, handler, reply) {
	r := c.request
	for _, route := range c.routes {
		rest, found := route.match(r.URL.Path)
		if !found {
			continue
		}
		if handle := route.methods[r.Method]; handle != nil {
			c.rest = rest
			return route, handle, reply{}
		}
		allowed := strings.Join(slices.Sorted(maps.Keys(route.methods)), ", ")
		return route, nil, problem(fault(http.StatusMethodNotAllowed, "%s takes only %s", route.path, allowed)).with("Allow", allowed)
	}
	return route{}, nil, problem(fault(http.StatusNotFound, "no such route: /v1/openapi.json lists them"))
}

func (*call) restRefusal(err error) reply { return problem(err) }

func (c *call) describe(context.Context) (reply, error) {
	return jsonReply(http.StatusOK, openAPI), nil
}
