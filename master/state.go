package master

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/statefile"
)

// state is all that a master keeps on disk.
type state struct {
	Term     uint64        `json:"term"`
	Ring     *ring.Ring    `json:"ring"`
	Progress []kv.Progress `json:"progress"` // as of the last change, or of a clean stop
}

func (c *Config) stateFile() statefile.File[state] {
	return statefile.File[state]{Disk: c.Host.Disk, Path: filepath.Join(c.Dir, "state"), Kind: "master", Format: 1}
}

// nextTerm durably begins a term, and returns the state that it starts from.
func (c *Config) nextTerm() (state, error) {
	s, err := c.stateFile().Load()
	if errors.Is(err, fs.ErrNotExist) {
		s.Ring, err = &ring.Ring{Cluster: rand.Text(), Replicas: ring.DefaultReplicas, Placement: ring.Successor}, nil
	}
	if err != nil {
		return s, err
	}
	if s.Term++; s.Term > kv.MaxTerm {
		return s, fmt.Errorf("the master in %s has used all of its %d terms", c.Dir, kv.MaxTerm)
	}
	if s.Ring.Epoch == 0 {
		policy := c.policy(s.Ring)
		s.Ring.Replicas, s.Ring.Placement = policy.Replicas, policy.Placement
	}
	return s, c.save(s)
}

func (c *Config) save(s state) error {
	if err := c.stateFile().Save(s); err != nil {
		return fmt.Errorf("cannot write to directory %s (%w): make it writable and give it room", c.Dir, host.Cause(err))
	}
	return nil
}
