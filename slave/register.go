package slave

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/pipeline"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	dialTimeout     = time.Second
	registerTimeout = 10 * time.Second // the master may hold a registration while it decides

	// A slave that has never joined, and that the master cannot reach for so long, has
	// been given the wrong address.
	maxUnreachable = 3 * time.Second

	leastPause = 10 * time.Millisecond
	mostPause  = 250 * time.Millisecond
)

var errLeft = errors.New("the slave has left the ring")

// attempt is a registration, or the pause after one.
type attempt struct {
	master string
	cancel context.CancelFunc
}

// heed has the slave turn to the master that has taken over. Its link to the old one, and
// a registration there, could otherwise hang for seconds.
func (s *Slave) heed(req *kvmessage.KVMessage) kvmessage.KVMessage {
	summons, err := link.Body[link.Summons](req)
	id := s.identity.Load()
	if err != nil || id.Ring == nil || id.Ring.Cluster != summons.Cluster || !summons.Term.Follows(id.Term) {
		return kv.Failure(link.ErrUnexpected)
	}
	addr := summons.Master.Registration
	s.summoned.Store(&addr)
	if a := s.attempt.Load(); a != nil && a.master != addr {
		a.cancel()
	}
	if end := s.newestLink.Load(); end != nil && summons.Term != id.Term && s.identity.Load() == id && s.linked.Load() {
		(*end)()
	}
	return kv.Success()
}

// interruptibly runs f until it returns, or a summons names another master.
func (s *Slave) interruptibly(ctx context.Context, master string, f func(context.Context)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.attempt.Store(&attempt{master, cancel})
	if !s.summonedFrom(master) {
		f(ctx)
	}
}

func (s *Slave) summonedFrom(master string) bool {
	addr := s.summoned.Load()
	return addr != nil && *addr != master
}

// stayRegistered asks the masters, in turn, for a link whenever there is none. It
// returns an error when the slave has left or is refused for good.
func (s *Slave) stayRegistered(ctx context.Context) error {
	reported := map[string]string{} // by master, so that a lasting problem is logged once
	clock := s.cfg.Host.Clock
	reachable := clock.Now()
	for pause, n := leastPause, 0; s.awaitNeedOfLink(ctx); {
		master, named := s.nthMaster(n)
		if addr := s.summoned.Swap(nil); addr != nil {
			master, named = *addr, false
		}
		reply, err := s.register(ctx, master)
		if reply.Code == link.CodeMoved {
			master = reply.Message
			reply, err = s.register(ctx, master)
		}
		problem := strings.TrimPrefix(reply.Message, kvmessage.UnknownErrorPrefix)
		if reply.Code != link.CodeUnreachable || s.identity.Load().Ring != nil {
			reachable = clock.Now()
		}
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && s.summonedFrom(master):
			continue
		case err != nil:
			problem = fmt.Sprintf("cannot reach the master at %s (%v): start it, or give --master its --registration address; still trying", master, host.Cause(err))
		case reply.Code == link.CodeLeft:
			return errLeft
		case reply.Code == link.CodeRefused && named, reply.Code == link.CodeUnreachable && clock.Now().Sub(reachable) > maxUnreachable:
			return fmt.Errorf("the master at %s refused this slave: %s", master, problem)
		case reply.Code == "":
			problem = reply.Body // why it must wait, if it must
		}
		if problem != "" && problem != reported[master] && reply.Code != link.CodeAgain {
			s.log.Warn().Msg(problem)
		}
		if reported[master] = problem; err == nil && reply.Code == "" {
			pause = leastPause
		} else {
			pause, n = min(2*pause, mostPause), n+1
		}
		s.interruptibly(ctx, master, func(ctx context.Context) { host.Sleep(ctx, clock, pause, nil) })
	}
	return nil
}

// nthMaster returns the address to try after n failures. The last master's comes after
// those that were named, which may be of members that have since gone.
func (s *Slave) nthMaster(n int) (addr string, named bool) {
	addrs := s.cfg.Masters
	if last := s.identity.Load().Master.Registration; last != "" && !slices.Contains(addrs, last) {
		addrs = append(slices.Clip(addrs), last)
	}
	return addrs[n%len(addrs)], n%len(addrs) < len(s.cfg.Masters)
}

// awaitNeedOfLink returns when the slave has no link and could use one. A slave whose
// disk fails keeps silent, but a damaged one asks to be refilled.
func (s *Slave) awaitNeedOfLink(ctx context.Context) bool {
	for ctx.Err() == nil {
		changed := s.changed.Next()
		if !s.linked.Load() && (s.participant.Load() != nil || s.damage.Load() != nil) {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return false
}

func (s *Slave) register(ctx context.Context, master string) (reply kvmessage.KVMessage, err error) {
	err = context.Canceled
	s.interruptibly(ctx, master, func(ctx context.Context) { reply, err = s.askForLink(ctx, master) })
	return reply, err
}

func (s *Slave) askForLink(ctx context.Context, master string) (kvmessage.KVMessage, error) {
	dialing, cancel := host.WithTimeout(ctx, s.cfg.Host.Clock, dialTimeout)
	defer cancel()
	conn, err := s.cfg.Host.Net.Dial(dialing, master)
	if err != nil {
		return kvmessage.KVMessage{}, err
	}
	req := kvmessage.KVMessage{Type: link.Join, Message: s.advertised(conn.LocalAddr().String())}
	if id := s.identity.Load().ID; id != nil {
		req = kvmessage.KVMessage{Type: kvmessage.Register, Message: id.String() + "@" + req.Message}
	}
	calls := pipeline.New(conn)
	defer calls.Close()
	return calls.CallBy(ctx, time.Now().Add(registerTimeout), &req)
}

// advertised returns the address that the master is to dial. A slave that listens on
// every interface gives the one by which it has reached the master, or none without that.
func (s *Slave) advertised(local string) string {
	if _, _, err := net.SplitHostPort(s.cfg.Advertise); err == nil {
		return s.cfg.Advertise
	}
	name, port, _ := net.SplitHostPort(s.Addr())
	if s.cfg.Advertise != "" {
		name = strings.Trim(s.cfg.Advertise, "[]")
	} else if net.ParseIP(name).IsUnspecified() {
		if name, _, _ = net.SplitHostPort(local); name == "" {
			return ""
		}
	}
	return net.JoinHostPort(name, port)
}
