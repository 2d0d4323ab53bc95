package httpdoor

import (
	"context"
	"net/http"
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

func (c *call) status(ctx context.Context) (reply, error) {
	return jsonReply(http.StatusOK, encode(c.master.Status(ctx))), nil
}

func (c *call) events(context.Context) (reply, error) {
	return jsonReply(http.StatusOK, encode(c.master.Events())), nil
}

func (c *call) locate(context.Context) (reply, error) {
	query, err := c.query("key")
	if err != nil {
		return reply{}, err
	}
	location, err := c.master.Locate(kv.Users + kv.Key(query.Get("key")))
	return jsonReply(http.StatusOK, encode(location)), err
}

func (c *call) ignoreNext(ctx context.Context) (reply, error) {
	return c.onSlave(ctx, c.master.IgnoreNext)
}

func (c *call) leave(ctx context.Context) (reply, error) { return c.onSlave(ctx, c.master.Leave) }

func (c *call) onSlave(ctx context.Context, act func(context.Context, uint64) error) (reply, error) {
	if _, err := c.query(); err != nil {
		return reply{}, err
	}
	id, err := kvmessage.ParseSlaveID(c.rest)
	if err != nil {
		return reply{}, fault(http.StatusBadRequest, "%.32q is not a slave's ID: /v1/status lists them", c.rest)
	}
	err = act(ctx, uint64(id))
	named := func(s kvmessage.SlaveStatus) bool { return s.ID == id }
	if err != nil && statusOf(err) == http.StatusServiceUnavailable && !slices.ContainsFunc(c.master.Status(ctx).Slaves, named) {
		err = statusError{err, http.StatusNotFound}
	}
	return reply{status: http.StatusNoContent}, err
}

// alive asks nothing of the cluster: restarting a master does not bring its slaves back,
// and one that cannot go on exits by itself.
func (c *call) alive(context.Context) (reply, error) {
	return reply{status: http.StatusOK, body: []byte("ok\n")}.with("Content-Type", "text/plain; charset=utf-8"), nil
}

func (c *call) ready(ctx context.Context) (reply, error) {
	if err := c.master.Ready(); err != nil {
		return reply{}, err
	}
	return c.alive(ctx)
}

func (c *call) metrics(context.Context) (reply, error) {
	return reply{stream: func(w http.ResponseWriter) { c.scraper.ServeHTTP(w, c.request) }}, nil
}
