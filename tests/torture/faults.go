package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/tests/internal/audit"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

const mostSlaves = 6

// A fault begins a disturbance, and returns how to end it.
type fault func(context.Context) (end func() error, err error)

func nothing() error { return nil }

// episode may set the ring changing, and then overlaps up to three faults. No two
// strike the same server, except that a kill may take them all.
func (r *round) episode(ctx context.Context) error {
	r.rest(time.Second)
	finish, err := pick(r, r.stay, r.stay, r.stay, r.join, r.leave, r.replace, r.rebalance)(ctx)
	if err != nil {
		return err
	}
	ends := []func() error{finish}
	leader, err := r.Leader(ctx)
	if err != nil {
		return err
	}
	for _, f := range r.chooseFaults(leader) {
		r.rest(30 * time.Millisecond)
		end, err := f(ctx)
		if err != nil {
			return err
		}
		r.faults++
		ends = append(ends, end)
	}
	for _, end := range slices.Backward(ends) {
		r.rest(pick(r, failAfter/10, failAfter, 2*failAfter))
		if err := end(); err != nil {
			return err
		}
	}
	r.note("the faults have ended")
	return nil
}

func (r *round) rest(most time.Duration) { time.Sleep(time.Duration(r.random.Int64N(int64(most)))) }

func (r *round) chooseFaults(leader *harness.Master) []fault {
	if r.random.IntN(10) == 0 {
		return []fault{r.kill(r.Servers()...)}
	}
	faults := []fault{r.againstMaster(leader)}
	standbys := r.Others(leader)
	if len(standbys) > 0 {
		faults = append(faults, r.againstMaster(pick(r, standbys...)))
	}
	for _, s := range r.Slaves {
		faults = append(faults, pick(r, r.kill(s.Process), r.kill(s.Process), r.pause(s.Process), r.cut(s), r.silence(s), r.ignoreNext(s)))
	}
	shuffled := faults
	if len(standbys) > 0 && pick(r, true, false) {
		shuffled = faults[1:] // takeovers are what such a round is for
	}
	r.random.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	return faults[:min(len(faults), pick(r, 1, 1, 2, 3))]
}

func (r *round) againstMaster(m *harness.Master) fault {
	if len(r.Masters()) == 1 {
		return pick(r, r.kill(m.Process), r.pause(m.Process))
	}
	return pick(r, r.kill(m.Process), r.outlast(r.pause(m.Process)), r.outlast(r.partition(m)))
}

// outlast makes a fault last for long enough that a leader is likely to be deposed.
func (r *round) outlast(f fault) fault {
	return func(ctx context.Context) (func() error, error) {
		end, err := f(ctx)
		return func() error {
			r.rest(2 * time.Second)
			return end()
		}, err
	}
}

func (r *round) partition(m *harness.Master) fault {
	return func(context.Context) (func() error, error) {
		r.note("partition %s from the other masters", m.Name)
		heal := m.Partition()
		return func() error {
			heal()
			return nil
		}, nil
	}
}

func (r *round) kill(victims ...*harness.Process) fault {
	return func(context.Context) (func() error, error) {
		victims = slices.DeleteFunc(victims, func(p *harness.Process) bool { return !p.Running() })
		for _, p := range victims {
			r.note("SIGKILL %s", p.Name)
		}
		harness.Kill(victims...)
		return func() (err error) {
			for _, p := range victims {
				r.note("start %s", p.Name)
				err = errors.Join(err, p.Start())
			}
			return err
		}, nil
	}
}

func (r *round) pause(p *harness.Process) fault {
	return func(ctx context.Context) (func() error, error) {
		r.note("SIGSTOP %s", p.Name)
		err := p.Pause(ctx)
		if !p.Running() {
			return nothing, nil // it has just left the ring
		}
		return p.Resume, err
	}
}

func (r *round) cut(s *harness.Slave) fault {
	return func(context.Context) (func() error, error) {
		r.note("cut the connections to %s", s.Name)
		s.Proxy.Cut()
		return nothing, nil
	}
}

func (r *round) silence(s *harness.Slave) fault {
	return func(context.Context) (func() error, error) {
		direction, loses := pick(r, harness.ToTarget, harness.ToCaller, harness.BothWays), pick(r, true, false)
		r.note("silence %s in direction %d", s.Name, direction)
		silence := s.Proxy.Blackhole(direction)
		return func() error {
			if loses {
				s.Proxy.Cut()
			}
			silence.Heal()
			return nil
		}, nil
	}
}

func (r *round) ignoreNext(s *harness.Slave) fault {
	return func(ctx context.Context) (func() error, error) {
		ctx, cancel := context.WithTimeout(ctx, failAfter)
		defer cancel()
		r.note("ignoreNext at %s: %v", s.Name, r.admin.IgnoreNextAt(ctx, s.ID))
		return nothing, nil
	}
}

func (r *round) stay(context.Context) (func() error, error) { return nothing, nil }

func (r *round) join(ctx context.Context) (func() error, error) {
	if len(r.Slaves) >= mostSlaves {
		return r.leave(ctx)
	}
	id := kvmessage.SlaveID(r.random.Uint64())
	s, err := r.AddSlave(ctx, harness.WithIDs(id)[0])
	if err != nil {
		return nil, err
	}
	s.ID = id
	r.note("%s joins as %v", s.Name, id)
	return nothing, nil
}

// background runs a request that faults may interrupt, and then waits until the
// ring is still.
func (r *round) background(ctx context.Context, what string, request func(context.Context) error) func() error {
	r.note("%s begins", what)
	result := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(ctx, harness.Patience)
		defer cancel()
		result <- request(ctx)
	}()
	return func() error {
		r.note("%s ends: %v", what, <-result)
		return r.awaitHealth(ctx)
	}
}

func (r *round) leave(ctx context.Context) (func() error, error) {
	if len(r.Slaves) <= max(r.replicas, 2) {
		return r.join(ctx)
	}
	s := pick(r, r.Slaves...)
	wait := r.background(ctx, "the leave of "+s.Name, func(ctx context.Context) error { return r.admin.Leave(ctx, s.ID, nil) })
	return func() error {
		if err := wait(); err != nil || s.Running() {
			return err
		}
		r.Forget(s)
		return s.Wait(ctx)
	}, nil
}

func (r *round) rebalance(ctx context.Context) (func() error, error) {
	return r.background(ctx, "a rebalance", func(ctx context.Context) error {
		_, err := r.admin.Rebalance(ctx, nil)
		return err
	}), nil
}

// replace loses a machine for good, which a cluster promises to survive only while it
// is healthy. Other faults wait for the eviction, lest they leave the lost copy the
// last one in sync.
func (r *round) replace(ctx context.Context) (func() error, error) {
	if r.replicas == 1 {
		return r.leave(ctx)
	}
	if err := r.awaitHealth(ctx); err != nil {
		return nil, err
	}
	s := pick(r, r.Slaves...)
	r.note("%s is lost for good", s.Name)
	s.Kill()
	r.Forget(s)
	if err := os.RemoveAll(s.Dir); err != nil {
		return nil, err
	}
	if _, err := r.join(ctx); err != nil {
		return nil, err
	}
	return nothing, r.WaitEvicted(ctx, s)
}

func (r *round) awaitHealth(ctx context.Context) error {
	return audit.Until(ctx, func() error {
		status, err := r.admin.Status(ctx)
		if err != nil {
			return fmt.Errorf("no status: %w", err)
		}
		return audit.Healthy(status, r.runningIDs())
	})
}
