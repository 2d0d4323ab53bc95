package roster

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

func addrOf(id uint64) string { return fmt.Sprintf("slave%d:1", id) }

// blank returns a slave that has never joined.
func blank(id uint64) candidate {
	return candidate{link.Identity{Format: link.Format, ID: new(kvmessage.SlaveID(id)), Directory: fmt.Sprint("directory", id)}, addrOf(id)}
}

func next(r *ring.Ring, edit func(*ring.Draft)) *ring.Ring {
	d := r.Draft()
	edit(d)
	return d.Finish()
}

// formed returns the ring of epoch 1, with the slaves from 1 to n.
func formed(replicas int, n uint64) *ring.Ring {
	return next(&ring.Ring{Cluster: "ours", Replicas: replicas, Placement: ring.Successor}, func(d *ring.Draft) {
		for id := uint64(1); id <= n; id++ {
			d.Admit(ring.Member{Participant: kv.Participant{ID: id}, Position: id, Directory: blank(id).Directory, Addr: addrOf(id)})
		}
	})
}

func leaving(r *ring.Ring, id uint64) *ring.Ring {
	return next(r, func(d *ring.Draft) { d.Update(id, func(m *ring.Member) { m.Leaving = true }) })
}

func settled(r *ring.Ring) *ring.Ring {
	return next(r, func(d *ring.Draft) {
		for _, m := range r.Members {
			d.Complete(ring.CatchUp{Slave: m.ID, Epoch: r.Epoch, Arcs: r.Held(m.ID)})
		}
	})
}

// scene is a ring and what is known of its members. Those that it does not name are up.
type scene struct {
	ring                *ring.Ring
	gone, quiet, behind []uint64 // behind: up, but without the latest ring
	waiting             []candidate
	recovering          bool
	minSlaves           int
	want                string
}

// plan describes the next ring's members: + marks one just admitted, - one that is leaving.
func (s scene) plan() string {
	f := facts{members: map[uint64]condition{}, waiting: s.waiting, recovering: s.recovering}
	for _, m := range s.ring.Members {
		switch {
		case slices.Contains(s.gone, m.ID):
			f.members[m.ID] = condition{gone: true}
		case slices.Contains(s.behind, m.ID):
			f.members[m.ID] = condition{up: true, addr: m.Addr, epoch: s.ring.Epoch - 1}
		case !slices.Contains(s.quiet, m.ID):
			f.members[m.ID] = condition{up: true, addr: m.Addr, epoch: s.ring.Epoch}
		}
	}
	d := s.ring.Draft()
	if !(Policy{Replicas: s.ring.Replicas, Placement: ring.Successor, MinSlaves: max(s.minSlaves, min(s.ring.Replicas, 2))}).plan(d, f) {
		return unchanged
	}
	var members []string
	for _, m := range d.Members {
		text := fmt.Sprint(m.ID)
		if m.Admitted == d.Epoch {
			text = "+" + text
		} else if m.Leaving {
			text = "-" + text
		}
		members = append(members, text)
	}
	return strings.Join(members, " ")
}

const unchanged = "unchanged"

func check(t *testing.T, scenes map[string]scene) {
	t.Helper()
	for name, s := range scenes {
		t.Run(name, func(t *testing.T) { require.Equal(t, s.want, s.plan()) })
	}
}

func ids(list ...uint64) []uint64 { return list }

func TestFirstRingIsMadeWhenEnoughSlavesHaveRegistered(t *testing.T) {
	empty := &ring.Ring{Replicas: 2}
	check(t, map[string]scene{
		"too few":      {ring: empty, waiting: []candidate{blank(1)}, want: unchanged},
		"one ID twice": {ring: empty, waiting: []candidate{blank(1), {link.Identity{ID: blank(1).ID, Directory: "other"}, "other:1"}}, want: unchanged},
		"enough":       {ring: empty, waiting: []candidate{blank(2), blank(1)}, want: "+1 +2"},
	})
}

func TestLastInSyncReplicaIsNeverEvicted(t *testing.T) {
	repairing := next(formed(2, 5), func(d *ring.Draft) { d.Remove(1) })
	check(t, map[string]scene{
		"a single replica":             {ring: formed(1, 3), gone: ids(1), want: unchanged},
		"even if it returns empty":     {ring: formed(1, 3), gone: ids(1), waiting: []candidate{blank(1)}, want: unchanged},
		"both replicas are gone":       {ring: formed(2, 5), gone: ids(1, 2), want: unchanged},
		"the other is quiet":           {ring: formed(2, 5), gone: ids(1), quiet: ids(2), want: unchanged},
		"the other is catching up":     {ring: repairing, gone: ids(2), want: unchanged},
		"the other has caught up":      {ring: settled(repairing), gone: ids(2), want: "3 4 5"},
		"two that share no range":      {ring: formed(2, 5), gone: ids(1, 3), want: "2 4 5"},
		"two of three replicas":        {ring: formed(3, 5), gone: ids(1, 2), want: "3 4 5"},
		"only the one that has a peer": {ring: formed(2, 6), gone: ids(1, 2, 4), want: "1 2 3 5 6"},
	})
}

func TestSlaveIsEvictedOnlyIfItIsGoneAndEnoughRemain(t *testing.T) {
	check(t, map[string]scene{
		"all are up":               {ring: formed(2, 3), want: unchanged},
		"it may yet return":        {ring: formed(2, 3), quiet: ids(1), want: unchanged},
		"enough remain":            {ring: formed(2, 3), gone: ids(1), want: "2 3"},
		"too few would remain":     {ring: formed(2, 2), gone: ids(1), want: unchanged},
		"gone ones do not count":   {ring: formed(2, 4), gone: ids(1, 3), minSlaves: 3, want: unchanged},
		"waiting ones count":       {ring: formed(2, 2), gone: ids(1), waiting: []candidate{blank(3)}, want: "2 +3"},
		"it waits itself":          {ring: formed(2, 2), gone: ids(1), waiting: []candidate{blank(1)}, want: "+1 2"},
		"a namesake of a live one": {ring: formed(2, 2), gone: ids(1), waiting: []candidate{blank(2)}, want: unchanged},
	})
}

func TestRecoveringMasterChangesTheRingOnlyToEvict(t *testing.T) {
	check(t, map[string]scene{
		"no join":       {ring: formed(2, 2), recovering: true, waiting: []candidate{blank(3)}, want: unchanged},
		"no departure":  {ring: settled(leaving(formed(2, 3), 1)), recovering: true, want: unchanged},
		"an eviction":   {ring: formed(2, 3), recovering: true, gone: ids(1), want: "2 3"},
		"a replacement": {ring: formed(2, 2), recovering: true, gone: ids(1), waiting: []candidate{blank(3)}, want: "2 +3"},
	})

	policy, d := Policy{Replicas: 3, Placement: ring.Symmetric, MinSlaves: 2}, formed(2, 3).Draft()
	require.False(t, policy.plan(d, facts{recovering: true}))
	require.True(t, policy.plan(d, facts{}))
	require.Equal(t, 3, d.Replicas)
	require.Equal(t, ring.Symmetric, d.Placement)
}

func TestSlaveIsAdmittedOnlyIfItCanBeNoOtherMember(t *testing.T) {
	anonymous := func(directory, damage string) []candidate {
		return []candidate{{link.Identity{Directory: directory, Damage: damage}, "new:1"}}
	}
	moved, left := blank(9), blank(9)
	moved.Member = ring.Member{Participant: kv.Participant{ID: 9, Admitted: 1}, Position: 0}
	left.Member.Leaving = true
	check(t, map[string]scene{
		"a new ID":                      {ring: formed(2, 2), waiting: []candidate{blank(9)}, want: "1 2 +9"},
		"at its former position":        {ring: formed(2, 2), waiting: []candidate{moved}, want: "+9 1 2"},
		"a member's ID":                 {ring: formed(2, 2), waiting: []candidate{{link.Identity{ID: blank(1).ID}, "new:1"}}, want: unchanged},
		"a member's directory":          {ring: formed(2, 2), waiting: anonymous(blank(1).Directory, ""), want: unchanged},
		"one that has left":             {ring: formed(2, 2), waiting: []candidate{left}, want: unchanged},
		"damaged, while one is missing": {ring: formed(2, 2), quiet: ids(1), waiting: anonymous("new", "bad"), want: unchanged},
	})
	require.Contains(t, scene{ring: formed(2, 2), waiting: anonymous("new", "bad")}.plan(), "1 2 +")
}

func TestLeaverIsRemovedOnlyWhenItHoldsNothingAndKnowsIt(t *testing.T) {
	begun := leaving(formed(2, 3), 1)
	check(t, map[string]scene{
		"still handing over":   {ring: begun, want: unchanged},
		"it has not heard":     {ring: settled(begun), behind: ids(1), want: unchanged},
		"done":                 {ring: settled(begun), want: "2 3"},
		"an eviction recalls":  {ring: begun, gone: ids(2), want: "1 3"},
		"unless enough remain": {ring: leaving(formed(2, 4), 1), gone: ids(3), want: "-1 2 4"},
	})
}

func TestMemberThatReturnsElsewhereStaysTheSameParticipant(t *testing.T) {
	r := formed(2, 2)
	d := r.Draft()
	require.True(t, Policy{2, ring.Successor, 2}.plan(d, facts{members: map[uint64]condition{1: {up: true, addr: "elsewhere:1"}}}))
	require.Equal(t, "elsewhere:1", d.Members[0].Addr)
	require.True(t, d.Has(r.Members[0].Participant))
	require.Equal(t, r.Ranges, d.Finish().Ranges)
}

func TestLossIsTheRangesOfWhichTheSlaveIsTheOnlySource(t *testing.T) {
	require.Empty(t, lossOf(formed(2, 4), 3).Ranges)
	repairing := next(formed(2, 4), func(d *ring.Draft) { d.Remove(2) })
	require.Equal(t, []kvmessage.LostRange{{Start: 1, End: 2, Survivors: []kvmessage.SlaveID{4}}}, lossOf(repairing, 3).Ranges)
}

func TestDirectoryThatIsNewDamagedOrBehindCannotAnswerForAMember(t *testing.T) {
	m := ring.Member{Participant: kv.Participant{ID: 1, Admitted: 5}, Directory: "own"}
	earlier := ring.Member{Participant: kv.Participant{ID: 1, Admitted: 2}}
	for name, test := range map[string]struct {
		who          link.Identity
		acknowledged uint64
		want         string
	}{
		"level":                        {link.Identity{Directory: "own", Member: m, Position: 9}, 9, ""},
		"ahead":                        {link.Identity{Directory: "own", Member: m, Position: 10}, 9, ""},
		"behind":                       {link.Identity{Directory: "own", Member: m, Position: 8}, 9, rolledBack},
		"from before its admission":    {link.Identity{Directory: "own", Member: earlier, Position: 99}, 9, rolledBack},
		"new":                          {link.Identity{Directory: "other"}, 0, "the slave's directory is new"},
		"damaged":                      {link.Identity{Directory: "own", Member: m, Damage: "bad"}, 0, "the slave's directory is damaged (bad)"},
		"just admitted":                {link.Identity{Directory: "own"}, 0, ""},
		"just admitted to be refilled": {link.Identity{Directory: "own", Member: earlier, Damage: "bad"}, 0, ""},
	} {
		require.Equal(t, test.want, unfitness(m, &test.who, test.acknowledged), name)
	}
}
