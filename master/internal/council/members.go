package council

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/kvmessage"
)

const rollCallEvery = 250 * time.Millisecond

// identity is what a master says of itself.
type identity struct {
	Name      string `json:"name"`
	Directory string `json:"directory,omitempty"` // random; this and Council are empty until it has found the others
	Council   string `json:"council,omitempty"`   // random, and shared by the masters of one cluster
	HasRing   bool   `json:"has_ring,omitempty"`
	Clients   string `json:"clients,omitempty"`
}

// id serves Raft as the master's address, too.
func (who identity) id() raft.ServerID { return raft.ServerID(who.Name + "/" + who.Directory) }

func nameOf(id raft.ServerID) string {
	name, _, _ := strings.Cut(string(id), "/")
	return name
}

func (c *Council) identity() identity {
	who := identity{Name: c.cfg.Name, HasRing: c.cfg.HasRing}
	if s := c.store.Load(); s != nil {
		who = s.self
	}
	who.Clients = c.cfg.Self.Clients
	return who
}

func (c *Council) names() []string { return slices.Sorted(maps.Keys(c.cfg.Peers)) }

// rollCall asks every master who it is.
func (c *Council) rollCall() map[string]identity {
	var (
		asking sync.WaitGroup
		mu     sync.Mutex
		heard  = map[string]identity{}
	)
	for name := range c.cfg.Peers {
		asking.Go(func() {
			who, err := c.identity(), error(nil)
			if name != c.cfg.Name {
				who, err = c.port.ask(name)
			}
			if mu.Lock(); err == nil {
				heard[name] = who
			}
			mu.Unlock()
		})
	}
	asking.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.heard = heard
	return heard
}

func (c *Council) answers(id raft.ServerID) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.heard[nameOf(id)].id() == id
}

// convene waits until this master can join a council or found one, and creates its store.
func (c *Council) convene() error {
	for logged := false; ; logged = true {
		council, founds, err := choose(c.cfg.Name, c.names(), c.rollCall())
		if founds {
			council = rand.Text()
		}
		switch {
		case err != nil:
			return fmt.Errorf("cannot start from directory %s: %w", c.cfg.Dir, err)
		case council != "":
			self := identity{Name: c.cfg.Name, Directory: rand.Text(), Council: council}
			if err := createStore(&c.cfg, self, founds, c.settings(self)); err != nil {
				return fmt.Errorf("cannot write to directory %s (%w): make it writable and give it room", c.cfg.Dir, host.Cause(err))
			}
			return c.openStore()
		case !logged:
			c.cfg.Log.Info().Msg("waiting for the other masters")
		}
		if !host.Sleep(c.life, c.cfg.Host.Clock, rollCallEvery/5, nil) {
			return c.life.Err()
		}
	}
}

// choose decides for a master that is in no council. It joins one if it hears of one. A
// new one is founded only when every master has said that it has none, and by the master
// that has a ring, or else by the first. With neither result, it must ask again.
func choose(self string, names []string, heard map[string]identity) (council string, founds bool, _ error) {
	var withRing []string
	for _, name := range names {
		switch who := heard[name]; {
		case who.Council != "" && heard[self].HasRing:
			return "", false, fmt.Errorf("it has a ring, and %s belongs to masters with their own: empty the directories of one side", name)
		case who.Council != "":
			return who.Council, false, nil
		case who.HasRing:
			withRing = append(withRing, name)
		}
	}
	if len(withRing) > 1 {
		return "", false, fmt.Errorf("%s each have a ring: keep one, and give the others an empty --dir", strings.Join(withRing, " and "))
	}
	return "", len(heard) == len(names) && append(withRing, names...)[0] == self, nil
}

// keepMembers has Raft's voters follow --peers, for as long as the council lives.
func (c *Council) keepMembers(r *raft.Raft) {
	self := c.store.Load().self
	for ok := true; ok; ok = host.Sleep(c.life, c.cfg.Host.Clock, rollCallEvery, nil) {
		heard := c.rollCall()
		// Until the founder has stored its ring, no other master may be able to win.
		if !c.leading() || c.machine.read().Value == nil {
			continue
		}
		switch remove, add := amend(r.GetConfiguration().Configuration(), c.cfg.Peers, heard, self.Council); {
		case remove != "":
			c.cfg.Log.Info().Str("name", nameOf(remove)).Msg("removing a master that has been replaced, or is not in --peers")
			r.RemoveServer(remove, 0, rollCallEvery)
		case add != "":
			c.cfg.Log.Info().Str("name", nameOf(add)).Msg("adding a master")
			r.AddVoter(add, raft.ServerAddress(add), 0, rollCallEvery)
		}
	}
}

// amend returns the next change to the voters, if one is due.
func amend(voters raft.Configuration, peers map[string]string, heard map[string]identity, council string) (remove, add raft.ServerID) {
	seated := map[string]bool{}
	for _, s := range voters.Servers {
		name := nameOf(s.ID)
		if who := heard[name]; peers[name] == "" || who.Council == council && who.id() != s.ID {
			return s.ID, ""
		}
		seated[name] = true
	}
	for _, name := range slices.Sorted(maps.Keys(heard)) {
		if who := heard[name]; !seated[name] && who.Council == council {
			return "", who.id()
		}
	}
	return "", ""
}

// Masters describes every master, as the leader sees them.
func (c *Council) Masters() (masters []kvmessage.MasterStatus) {
	voters := c.raft.Load().GetConfiguration().Configuration().Servers
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, name := range c.names() {
		who, answers := c.heard[name]
		m := kvmessage.MasterStatus{Name: name, Peer: c.cfg.Peers[name], Addr: who.Clients, State: kvmessage.MasterJoining}
		switch {
		case name == c.cfg.Name:
			m.Addr, m.State = c.cfg.Self.Clients, kvmessage.MasterLeader
		case !answers:
			m.State = kvmessage.MasterDown
		case cmp.Or(who.Council, c.store.Load().self.Council) != c.store.Load().self.Council:
			m.State = kvmessage.MasterForeign
		case slices.ContainsFunc(voters, func(s raft.Server) bool { return s.ID == who.id() }):
			m.State = kvmessage.MasterStandby
		}
		masters = append(masters, m)
	}
	return masters
}
