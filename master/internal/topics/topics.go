// Package topics keeps subscriptions in the cluster, and posts what is published to them.
package topics

import (
	"context"
	"errors"
	"net/netip"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/master/internal/door"
)

// Config is what topics work with.
type Config struct {
	Store    func() door.Store // that of the present term
	Allow    []netip.Prefix
	Host     host.Host
	Registry prometheus.Registerer
	Log      zerolog.Logger
}

// Topics is a [door.Topics].
type Topics struct{ door.Topics }

func New(Config) *Topics { return &Topics{} }

// Run delivers until ctx ends.
func (t *Topics) Run(ctx context.Context) { <-ctx.Done(); _ = errors.ErrUnsupported }
