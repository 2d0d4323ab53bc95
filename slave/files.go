package slave

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
)

const (
	// After a failure of the disk the files are reopened ever more slowly, so that a
	// slave which keeps failing is silent for long enough to be evicted.
	leastReopenPause = 100 * time.Millisecond
	mostReopenPause  = 5 * time.Second
)

// save durably changes the identity.
func (s *Slave) save(change func(*identity)) error {
	id := *s.identity.Load()
	change(&id)
	if err := s.dir.state().Save(id); err != nil {
		return fmt.Errorf("cannot write to directory %s (%w): make it writable and give it room", s.cfg.Dir, host.Cause(err))
	}
	s.identity.Store(&id)
	return nil
}

// update is save for a change that p must then act on.
func (s *Slave) update(p *participant, change func(*identity)) error {
	if err := s.save(change); err != nil {
		p.end(err)
		return err
	}
	p.place(s.identity.Load())
	return nil
}

// keepFilesOpen runs one participant after another.
func (s *Slave) keepFilesOpen(ctx context.Context) error {
	clock := s.cfg.Host.Clock
	for pause := leastReopenPause; ; {
		var err error
		if p := s.participant.Load(); p != nil {
			began := clock.Now()
			if err = p.run(ctx); clock.Now().Sub(began) > mostReopenPause {
				pause = leastReopenPause
			}
			s.withTurn(ctx, s.closeFiles)
		} else if s.awaitReplacement(ctx) {
			s.withTurn(ctx, func() { err = s.openFiles() })
		}
		if ctx.Err() != nil {
			return nil
		}
		if errors.Is(err, kv.ErrCorrupt) {
			if err := s.tolerate(err); err != nil {
				return err
			}
		} else if err != nil {
			s.log.Error().Err(err).Msg("the disk failed: taking no writes until the files open again")
			host.Sleep(ctx, clock, pause, nil)
			pause = min(2*pause, mostReopenPause)
		}
	}
}

func (s *Slave) withTurn(ctx context.Context, f func()) {
	if s.turn.Acquire(ctx, 1) == nil {
		defer s.turn.Release(1)
		f()
	}
}

// awaitReplacement returns when the files are not known to be damaged.
func (s *Slave) awaitReplacement(ctx context.Context) bool {
	for changed := s.changed.Next(); s.damage.Load() != nil; changed = s.changed.Next() {
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
	return true
}

// tolerate returns err, unless it is damage that the cluster can repair.
func (s *Slave) tolerate(err error) error {
	if !errors.Is(err, kv.ErrCorrupt) || s.cfg.bare() {
		return err
	}
	s.log.Error().Err(err).Msg("the files are damaged: serving nothing until the master has the slave refilled")
	s.damage.Store(&err)
	s.changed.Call()
	return nil
}

func (s *Slave) openFiles() error {
	if !s.identity.Load().Created {
		// The state file comes first, so that data without one is always damage.
		if err := s.save(func(*identity) {}); err != nil {
			return err
		}
		if err := s.dir.create(); err != nil {
			return err
		}
		if err := s.save(func(id *identity) { id.Created = true }); err != nil {
			return err
		}
	}
	p, err := openParticipant(s.dir, s.cfg.Tuning)
	if err != nil {
		return err
	}
	p.place(s.identity.Load())
	position, _ := p.log.End()
	s.log.Info().Uint64("position", position).Int("in_doubt", len(p.inDoubt())).Msg("rebuilt from the log")
	s.participant.Store(p)
	s.changed.Call()
	return nil
}

func (s *Slave) closeFiles() {
	if p := s.participant.Swap(nil); p != nil {
		p.end(errReopening)
		if err := p.close(); err != nil {
			s.log.Warn().Err(err).Msg("cannot close the files")
		}
	}
}
