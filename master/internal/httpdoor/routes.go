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

// route is a path. One that ends in {key} matches whatever follows.
type route struct {
	path     string
	methods  methods
	maxBody  int
	tooLarge error
	refuse   func(error) reply
}

func routes(limits kv.Limits) []route {
	readOnly := func(path string, get handler) route {
		return route{path, methods{"GET": get, "HEAD": get}, 0, fault(http.StatusBadRequest, "this request takes no body"), problem}
	}
	rpc := func(path string) route {
		most := maxCall(limits)
		return route{path, methods{"POST": (*call).rpc}, most, fmt.Errorf("the request is too large: the limit is %d bytes", most), rpcRefusal}
	}
	key := methods{"GET": (*call).get, "HEAD": (*call).get, "PUT": (*call).put, "DELETE": (*call).del}
	return []route{
		{"/v1/kv/{key}", key, limits.Value, kv.ErrValueTooLarge, problem},
		readOnly("/v1/kv", (*call).list),
		readOnly("/v1/status", (*call).status),
		readOnly("/v1/openapi.json", (*call).describe),
		rpc("/jsonrpc"),
		rpc("/jsonrpc.yaws"),
	}
}

// find returns a request's handler, or else the refusal. [http.ServeMux] would clean the
// path, and so confuse one key with another.
func (c *call) find() (route, handler, reply) {
	r := c.request
	for _, route := range c.routes {
		prefix, open := strings.CutSuffix(route.path, "{key}")
		rest, found := strings.CutPrefix(r.URL.Path, prefix)
		if !found || rest != "" && !open {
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

func (c *call) status(ctx context.Context) (reply, error) {
	return jsonReply(http.StatusOK, encode(c.master.Status(ctx))), nil
}

func (c *call) describe(context.Context) (reply, error) {
	return jsonReply(http.StatusOK, openAPI), nil
}
