package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/tandemkv/tandem/kvmessage"
)

// Publish has the master post content to each of the topic's subscribers. It does
// not wait for delivery, which may fail. Topic and content must be UTF-8.
func (c *KVClient) Publish(ctx context.Context, topic, content string) error {
	return c.tellTopic(ctx, kvmessage.PublishReq, topic, content)
}

// Subscribe adds an http or https URL to the topic's subscribers, unless it is one already.
func (c *KVClient) Subscribe(ctx context.Context, topic, url string) error {
	return c.tellTopic(ctx, kvmessage.SubscribeReq, topic, url)
}

// Unsubscribe removes a URL from the topic's subscribers, or returns [ErrNotFound].
// What was published before may still be delivered.
func (c *KVClient) Unsubscribe(ctx context.Context, topic, url string) error {
	err := c.tellTopic(ctx, kvmessage.UnsubscribeReq, topic, url)
	if errors.Is(err, ErrNotFound) {
		return &failure{kind: ErrNotFound, text: fmt.Sprintf("the topic %q has no such subscriber", topic)}
	}
	return err
}

// Subscribers returns the URLs that subscribe to the topic, oldest first.
func (c *KVClient) Subscribers(ctx context.Context, topic string) ([]string, error) {
	if err := checkTopic(topic, nil); err != nil {
		return nil, err
	}
	return ask[[]string](ctx, c, read, &kvmessage.KVMessage{Type: kvmessage.SubscribersReq, Key: []byte(topic)})
}

func (c *KVClient) tellTopic(ctx context.Context, kind kvmessage.Type, topic, text string) error {
	req := &kvmessage.KVMessage{Type: kind, Key: []byte(topic), Value: []byte(text)}
	if err := checkTopic(topic, req.Value); err != nil {
		return err
	}
	_, err := c.call(ctx, write, req)
	return err
}

func checkTopic(topic string, text []byte) error {
	if topic == "" {
		return invalid("the topic is empty")
	}
	return checkRecord(topic, text)
}
