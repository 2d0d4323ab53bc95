package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tandemkv/tandem/kvmessage"
)

// maxDifferences is how many of the differing keys Verify describes.
const maxDifferences = 100

// Status returns the master's view of the cluster.
func (c *KVClient) Status(ctx context.Context) (kvmessage.Status, error) {
	return ask[kvmessage.Status](ctx, c, read, &kvmessage.KVMessage{Type: kvmessage.StatusReq})
}

// Locate returns the slaves on which key lives, or would live.
func (c *KVClient) Locate(ctx context.Context, key string) (kvmessage.Location, error) {
	return c.locate(ctx, key, "")
}

// Trace is Locate for a client of one slave, which looks the key up among its
// peers, without the master, and adds the path that the lookup took.
func (c *KVClient) Trace(ctx context.Context, key string) (kvmessage.Location, error) {
	return c.locate(ctx, key, kvmessage.ModeTrace)
}

func (c *KVClient) locate(ctx context.Context, key string, mode kvmessage.Mode) (kvmessage.Location, error) {
	if err := checkRecord(key, nil); err != nil {
		return kvmessage.Location{}, err
	}
	return ask[kvmessage.Location](ctx, c, read, &kvmessage.KVMessage{Type: kvmessage.LocateReq, Mode: mode, Key: []byte(key)})
}

// Fingers returns the routing table of the slave that the client was given.
func (c *KVClient) Fingers(ctx context.Context) (kvmessage.Routes, error) {
	return ask[kvmessage.Routes](ctx, c, read, &kvmessage.KVMessage{Type: kvmessage.FingersReq})
}

// Verify compares the in-sync replicas of every key. Differences are no error:
// the result counts them all, and describes up to 100. The client's timeout
// bounds each page of keys, and ctx the whole.
func (c *KVClient) Verify(ctx context.Context) (kvmessage.Verification, error) {
	total := kvmessage.Verification{Differences: []kvmessage.Difference{}}
	for after := []byte(nil); ; {
		page, err := ask[kvmessage.Verification](ctx, c, read, &kvmessage.KVMessage{Type: kvmessage.VerifyReq, Key: after})
		if err != nil {
			return kvmessage.Verification{}, err
		}
		total.Keys += page.Keys
		total.Differing += page.Differing
		room := maxDifferences - len(total.Differences)
		total.Differences = append(total.Differences, page.Differences[:min(room, len(page.Differences))]...)
		if len(page.Next) == 0 {
			return total, nil
		}
		if bytes.Equal(page.Next, after) {
			return kvmessage.Verification{}, failed(errors.New("the server sent the same page twice"))
		}
		after = page.Next
	}
}

// ask makes a request whose reply has a T in its Body.
func ask[T any](ctx context.Context, c *KVClient, e effect, req *kvmessage.KVMessage) (body T, err error) {
	reply, err := c.call(ctx, e, req)
	if err != nil {
		return body, err
	}
	if err := json.Unmarshal([]byte(reply.Body), &body); err != nil {
		return body, e.unanswered(fmt.Errorf("the server's reply to %s is unreadable: %w", req.Type, err))
	}
	return body, nil
}
