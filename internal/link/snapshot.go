package link

import (
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/kvmessage"
)

// CutReq, on a link, carries a TPCOpId and a [Cut]. The slave keeps a snapshot of what it has
// committed at that point of the link, and acknowledges even if it could not.
const CutReq kvmessage.Type = "cut"

// The requests about such a snapshot. Each carries a [kvmessage.SnapshotCursor].
const (
	CutPage kvmessage.Type = "cutPage" // answered as a [Walk] is, or with [kvmessage.CodeNotFound]
	CutEnd  kvmessage.Type = "cutEnd"
)

// Cut is one slave's part of a snapshot.
type Cut struct {
	ID   string    `json:"id"`
	Arcs ring.Arcs `json:"arcs"`
}
