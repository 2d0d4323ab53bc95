package mover

import (
	"context"
	"errors"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/master/internal/journal"
	"github.com/tandemkv/tandem/master/internal/peer"
	"github.com/tandemkv/tandem/master/internal/roster"
)

// maxDamaged bounds the damaged records that wait. The next read reports any other again.
const maxDamaged = 1_024

var errNoSoundCopy = errors.New("no replica has a sound copy")

type damage struct {
	slave uint64
	key   kv.Key
}

// Damaged has a record that fails its checksum repaired. It never blocks.
func (m *Mover) Damaged(slave uint64, key kv.Key) {
	select {
	case m.damaged <- damage{slave, key}:
	default:
	}
}

func (m *Mover) mendDamaged(ctx context.Context) {
	for {
		select {
		case d := <-m.damaged:
			m.mend(ctx, d)
		case <-ctx.Done():
			return
		}
	}
}

// mend reports whether it has replaced a damaged record.
func (m *Mover) mend(ctx context.Context, d damage) bool {
	at := m.Roster.Snapshot()
	if !at.Ring.RangeOf(ring.Hash(d.key)).Holds(d.slave) {
		return false
	}
	log := m.Log.With().Uint64("id", d.slave).Str("key", d.key.Name()).Logger()
	if err := m.copySound(ctx, at, d.slave, d.key); err != nil {
		log.Error().Err(err).Msg("a record fails its checksum, and cannot be repaired now")
		return false
	}
	log.Warn().Msg("repaired a record that failed its checksum: check the slave's disk")
	m.Journal.NoteSlave(journal.Repair, d.slave, "was sent a sound copy of a damaged record")
	return true
}

// copySound gives a slave a key's record from any other replica that has it sound.
func (m *Mover) copySound(ctx context.Context, at *roster.Snapshot, slave uint64, key kv.Key) error {
	for _, source := range at.Ring.RangeOf(ring.Hash(key)).Sources() {
		if source == slave || at.Sessions[source] == nil {
			continue
		}
		if _, err := m.transfer(ctx, at, route{from: source, to: slave}, []kv.Key{key}); !peer.Refused(err, link.CodeDamaged) {
			return err
		}
	}
	return errNoSoundCopy
}
