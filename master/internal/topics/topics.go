// Package topics keeps subscriptions in the cluster, and passes what is published on to
// them and to the listeners that are connected.
package topics

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/door"
	"github.com/tandemkv/tandem/master/internal/locks"
	"github.com/tandemkv/tandem/master/internal/webhook"
)

const (
	maxSubscribers = 256 // of one topic

	turnTimeout = 5 * time.Second

	// maxTries can be small: since changes take turns, one can lose only to a write whose
	// outcome was unknown, or to another master's.
	maxTries = 4
)

var (
	errTopic       = fmt.Errorf("%w: a topic must be UTF-8, and not empty", kv.ErrInvalid)
	errContent     = fmt.Errorf("%w: the content must be UTF-8: encode other bytes, say in base64", kv.ErrInvalid)
	errLongContent = fmt.Errorf("%w: the content may have at most %d MiB", kvmessage.ErrTooLarge, webhook.MaxContent>>20)
	errFull        = fmt.Errorf("%w: a topic may have at most %d subscribers", kv.ErrInvalid, maxSubscribers)
	errLongRecord  = fmt.Errorf("%w: a topic's URLs together must fit --max-value-size", kv.ErrInvalid)
	errBusy        = errors.New("other changes of the topic's subscribers are in the way: try again")

	errWebhookContent = fmt.Errorf("%w, since the topic has a webhook", errContent)
)

// Config is what topics work with.
type Config struct {
	Allow    []netip.Prefix
	Host     host.Host
	Registry prometheus.Registerer
	Log      zerolog.Logger
}

// Topics is what outlives a term: the listeners, and the messages on their way.
type Topics struct {
	audience
	clock  host.Clock
	sender *webhook.Sender
	turns  locks.Table
}

// New returns the topics of a master, on which the caller must call Run.
func New(cfg Config) *Topics {
	return &Topics{
		clock:  cfg.Host.Clock,
		sender: webhook.New(webhook.Config{Allow: cfg.Allow, Host: cfg.Host, Registry: cfg.Registry, Log: cfg.Log}),
	}
}

// Stored is a [door.Topics].
type Stored struct {
	*Topics
	store door.Store
}

// In returns the topics whose subscriptions are in one term's store.
func (t *Topics) In(store door.Store) Stored { return Stored{t, store} }

// Run delivers until ctx ends.
func (t *Topics) Run(ctx context.Context) { t.sender.Run(ctx) }

// Publish queues content for those who subscribe to the topic now.
func (t Stored) Publish(ctx context.Context, topic, content string) error {
	if !utf8.ValidString(content) {
		return errContent
	}
	_, err := keyOf(topic)
	if err == nil {
		_, err = t.Broadcast(ctx, topic, content)
	}
	return err
}

// Broadcast reaches nobody if it fails.
func (t Stored) Broadcast(ctx context.Context, topic, content string) (int, error) {
	if len(content) > webhook.MaxContent {
		return 0, errLongContent
	}
	urls, err := t.Subscribers(ctx, topic)
	switch {
	case err != nil && !errors.Is(err, errTopic): // no webhook can have such a topic
		return 0, err
	case len(urls) > 0 && !utf8.ValidString(content):
		return 0, errWebhookContent
	}
	if err := t.sender.Send(topic, content, urls); err != nil {
		return 0, err
	}
	return len(urls) + t.tell(topic, content), nil
}

// Subscribers returns a topic's URLs, oldest first.
func (t Stored) Subscribers(ctx context.Context, topic string) ([]string, error) {
	key, err := keyOf(topic)
	if err != nil {
		return nil, err
	}
	record, err := t.store.Get(ctx, key)
	if err != nil {
		return nil, err
	}
	return decode(record)
}

// Subscribe adds a URL to a topic, unless it is there.
func (t Stored) Subscribe(ctx context.Context, topic, url string) error {
	if err := t.sender.Check(url); err != nil {
		return fmt.Errorf("%w: %w", kv.ErrInvalid, err)
	}
	return t.change(ctx, topic, func(urls []string) ([]string, error) {
		switch {
		case slices.Contains(urls, url):
			return urls, nil
		case len(urls) >= maxSubscribers:
			return nil, errFull
		}
		return append(urls, url), nil
	})
}

// Unsubscribe does not judge the URL, which may have been allowed when it subscribed.
func (t Stored) Unsubscribe(ctx context.Context, topic, url string) error {
	return t.change(ctx, topic, func(urls []string) ([]string, error) {
		i := slices.Index(urls, url)
		if i < 0 {
			return nil, kv.ErrNotFound
		}
		return slices.Delete(urls, i, i+1), nil
	})
}

// edit adds a URL, removes one, or does neither.
type edit func(urls []string) ([]string, error)

// change applies an edit to a topic. Compare-and-set keeps changes from being lost, and
// taking turns keeps them from starving.
func (t Stored) change(ctx context.Context, topic string, apply edit) error {
	key, err := keyOf(topic)
	if err != nil {
		return err
	}
	waiting, cancel := host.WithTimeout(ctx, t.clock, turnTimeout)
	defer cancel()
	if t.turns.Lock(waiting, []kv.Key{key}) != nil {
		return errBusy
	}
	defer t.turns.Unlock([]kv.Key{key})

	for range maxTries {
		// Only a conflict is tried again: it has certainly changed nothing.
		err := compareAndSet(ctx, t.store, key, apply)
		if _, lost := errors.AsType[*kv.Conflict](err); !lost {
			return err
		}
	}
	return errBusy
}

func compareAndSet(ctx context.Context, store door.Store, key kv.Key, apply edit) error {
	record, err := store.Get(ctx, key)
	if err != nil {
		return err
	}
	before, err := decode(record)
	if err != nil {
		return err
	}
	after, err := apply(before)
	if err != nil || len(after) == len(before) {
		return err
	}
	_, err = store.Commit(ctx, kv.Txn{
		Checks:  []kv.Check{kv.IfVersion(key, record.Version)},
		Updates: []kv.Update{{Key: key, Value: encode(after)}},
	})
	if errors.Is(err, kv.ErrValueTooLarge) {
		return errLongRecord
	}
	return err
}

func keyOf(topic string) (kv.Key, error) {
	if topic == "" || !utf8.ValidString(topic) {
		return "", errTopic
	}
	return kv.Topics + kv.Key(topic), nil
}
