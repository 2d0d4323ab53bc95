package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tandemkv/tandem/client"
)

func (a *app) topicCommands() []*cobra.Command {
	return []*cobra.Command{a.publishCommand(), a.subscribeCommand(), a.unsubscribeCommand(), a.subscribersCommand()}
}

func (a *app) publishCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "publish TOPIC TEXT",
		Short: "Send a message to a topic's subscribers",
		Long: `Have the master post TEXT to each URL that subscribes to TOPIC, and send it to
the Redis clients that do.

This does not wait for delivery. A URL gets its messages in order, but may
get one twice, and misses some if it is down or falls far behind.`,
		Example: "  kvclient publish deploys 'v1.4 is live'",
		Args:    operands(2, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				return kv.Publish(ctx, args[0], args[1])
			})
		},
	}
}

func (a *app) subscribeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "subscribe TOPIC URL",
		Short: "Have a topic's messages posted to a URL",
		Long: `Have what is published to TOPIC posted to URL. Subscribing again changes nothing.

The master posts to a loopback or private address only if its --webhook-allow lists it.`,
		Example: "  kvclient subscribe deploys https://example.com/hooks/deploys",
		Args:    operands(2, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				return kv.Subscribe(ctx, args[0], args[1])
			})
		},
	}
}

func (a *app) unsubscribeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "unsubscribe TOPIC URL",
		Short: "End a subscription",
		Long: `Remove URL from the subscribers of TOPIC. What was published before may still arrive.
The exit status is 1 if there is no such subscription.`,
		Example: "  kvclient unsubscribe deploys https://example.com/hooks/deploys",
		Args:    operands(2, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				return kv.Unsubscribe(ctx, args[0], args[1])
			})
		},
	}
}

func (a *app) subscribersCommand() *cobra.Command {
	type listing struct {
		Subscribers []string `json:"subscribers"`
	}
	return &cobra.Command{
		Use:     "subscribers TOPIC",
		Short:   "List a topic's subscribers",
		Long:    "Print the URLs that subscribe to TOPIC, one a line, oldest first.",
		Example: "  kvclient subscribers deploys",
		Args:    operands(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			return a.withClient(func(ctx context.Context, kv *client.KVClient) error {
				urls, err := kv.Subscribers(ctx, args[0])
				if err != nil {
					return err
				}
				return show(a, listing{orEmpty(urls)}, func(listing) string { return strings.Join(append(urls, ""), "\n") })
			})
		},
	}
}
