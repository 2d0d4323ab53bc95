// Package mover brings replicas in sync, compares them, and evens out the ring.
//
// A replica that is catching up already receives every new write, so what is left is to
// make its older records equal to the source's. Both list their keys and versions, a page
// at a time, and the keys that differ are copied under their locks. A slave that returns
// therefore fetches only what it missed, and a delete needs no tombstone.
package mover

import (
	"context"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/master/internal/commit"
	"github.com/tandemkv/tandem/master/internal/journal"
	"github.com/tandemkv/tandem/master/internal/locks"
	"github.com/tandemkv/tandem/master/internal/roster"
	"github.com/tandemkv/tandem/master/internal/view"
)

// Config is what a mover works with.
type Config struct {
	Locks  *locks.Table
	View   *view.View
	Ledger *commit.Ledger
	Roster *roster.Roster

	Page          int           // the records that a slave lists at a time
	Timeout       time.Duration // of one step
	AutoRebalance bool
	Clock         host.Clock
	Journal       *journal.Journal
	Log           zerolog.Logger
}

// Mover is safe for concurrent use.
type Mover struct {
	Config
	damaged chan damage

	mu       sync.Mutex
	progress map[kv.Participant]*progress
}

// New returns a mover, which does nothing by itself until Run.
func New(cfg Config) *Mover {
	return &Mover{Config: cfg, damaged: make(chan damage, maxDamaged), progress: map[kv.Participant]*progress{}}
}

// Run works until ctx ends.
func (m *Mover) Run(ctx context.Context) {
	if m.Ledger.AwaitRecovery(ctx) != nil {
		return
	}
	var group sync.WaitGroup
	group.Go(func() { m.catchUp(ctx) })
	group.Go(func() { m.mendDamaged(ctx) })
	if m.AutoRebalance {
		group.Go(func() { m.keepBalanced(ctx) })
	}
	group.Wait()
}
