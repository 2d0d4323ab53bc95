package master

import (
	"crypto/rand"
	"encoding/json"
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

	Superseded string `json:"superseded,omitempty"` // how this state was found to be out of date
}

// encode returns the state as several masters share it.
func (s state) encode() []byte {
	data, err := json.Marshal(s)
	if err != nil {
		panic(err) // only a type can be at fault
	}
	return data
}

func decodeState(data []byte) (s state, err error) {
	err = json.Unmarshal(data, &s)
	return s, err
}

// check returns an error if no term may follow s.
func (s state) check() error {
	switch {
	case s.Superseded != "":
		return fmt.Errorf("this directory is out of date (%s): use the current one or, if that is lost, run `tandem recover`", s.Superseded)
	case s.Term >= kv.MaxTerm:
		return fmt.Errorf("the master has used all of its %d terms", kv.MaxTerm)
	}
	return nil
}

func (c *Config) stateFile() statefile.File[state] {
	return statefile.File[state]{Disk: c.Host.Disk, Path: filepath.Join(c.Dir, "state"), Kind: "master", Format: 1}
}

// load returns what the state file has, or the state of a new cluster if there is none.
func (c *Config) load() (state, error) {
	s, err := c.stateFile().Load()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return state{Ring: &ring.Ring{Cluster: rand.Text(), Replicas: ring.DefaultReplicas, Placement: ring.Successor}}, nil
	case errors.Is(err, kv.ErrCorrupt):
		return state{}, fmt.Errorf("%w; `tandem recover` rebuilds it from the slaves", err)
	}
	return s, err
}

// nextTerm returns the state with which the term after s begins.
func (c *Config) nextTerm(s state) (state, error) {
	if err := s.check(); err != nil {
		return s, err
	}
	s.Term++
	if s.Ring.Epoch == 0 {
		policy := c.policy(s.Ring)
		s.Ring.Replicas, s.Ring.Placement = policy.Replicas, policy.Placement
	}
	return s, nil
}

func (c *Config) save(s state) error {
	if err := c.stateFile().Save(s); err != nil {
		return fmt.Errorf("cannot write to directory %s (%w): make it writable and give it room", c.Dir, host.Cause(err))
	}
	return nil
}
