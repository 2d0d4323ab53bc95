package muster

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

func from(id kvmessage.SlaveID, term, epoch uint64, members ...uint64) answer {
	a := answer{ring: &ring.Ring{Cluster: "ours", Epoch: epoch}}
	a.Identity = link.Identity{Format: link.Format, ID: &id, Directory: id.String(), Term: link.Term{Number: term}}
	for _, member := range members {
		a.ring.Members = append(a.ring.Members, ring.Member{Participant: kv.Participant{ID: member}, Directory: fmt.Sprint(member)})
	}
	return a
}

func TestTheHighestEpochAndTheHighestTermAreTakenEachByItself(t *testing.T) {
	found, waiting, err := judge([]answer{from(1, 1, 6, 1, 2), from(2, 1, 5, 1, 2), from(3, 2, 3, 1, 2, 3)}, nil)
	require.NoError(t, err)
	require.Empty(t, waiting)
	require.Equal(t, [2]uint64{6, 2}, [2]uint64{found.Ring.Epoch, found.Term})
}

func TestAMemberIsAwaitedUntilItsOwnDirectoryAnswersOrItIsNamedLost(t *testing.T) {
	impostor := from(2, 1, 1, 1, 2)
	impostor.Directory = "another"
	_, waiting, err := judge([]answer{from(1, 1, 2, 1, 2, 3), impostor}, nil)
	require.NoError(t, err)
	require.Contains(t, waiting, ": 2,3;")

	found, waiting, err := judge([]answer{from(1, 1, 2, 1, 2, 3), from(3, 9, 9, 3)}, []kvmessage.SlaveID{2, 3})
	require.NoError(t, err)
	require.Empty(t, waiting)
	require.EqualValues(t, 2, found.Ring.Epoch)
}

func TestSlavesOfTwoClustersAreNotMixed(t *testing.T) {
	stranger := from(2, 1, 1, 2)
	stranger.ring.Cluster = "theirs"
	_, _, err := judge([]answer{from(1, 1, 1, 1), stranger}, nil)
	require.ErrorContains(t, err, "different clusters")
}
