package httpdoor

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/reqlist"
)

// onTopic runs a method whose params are a topic and one more string.
func onTopic(ctx context.Context, params json.RawMessage, second string, act func(ctx context.Context, topic, text string) error) (json.RawMessage, error) {
	texts, err := stringParams(params, "the topic", second)
	if err == nil {
		err = act(ctx, texts[0], texts[1])
	}
	if errors.Is(err, kv.ErrNotFound) {
		err = errors.New(reqlist.NotFound)
	}
	return []byte(resultOK), err
}

func (c *call) subscribers(ctx context.Context, params json.RawMessage) (json.RawMessage, error) {
	texts, err := stringParams(params, "the topic")
	if err != nil {
		return nil, err
	}
	urls, err := c.master.Subscribers(ctx, texts[0])
	if err != nil {
		return nil, err
	}
	list := encode(urls)
	return list, c.room.take(len(list))
}
