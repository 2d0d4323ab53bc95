package kvmessage

import "time"

// The types that take a backup. Keys in them begin with a byte for their key space.
const (
	// BackupReq has the slaves keep a snapshot. It is answered with a [Snapshot] in Body.
	BackupReq Type = "backup"

	// BackupPageReq carries a [SnapshotCursor] in Body. It is answered with a page of
	// Entries and, unless the part is at its end, the Key that the page reaches to.
	// [CodeInvalid] says that the snapshot can never be read to its end.
	BackupPageReq Type = "backupPage"

	// BackupEndReq carries the [Snapshot] in Body, and lets the slaves drop it.
	BackupEndReq Type = "backupEnd"
)

// The types that restore one. Each carries a [Restoration] in Body, and may be repeated
// unless it abandons.
const (
	RestoreReq      Type = "restore"      // marks an empty cluster as loading the backup, and stops other writes
	RestoreBatchReq Type = "restoreBatch" // stores Entries, while the cluster is so marked
	RestoreEndReq   Type = "restoreEnd"   // marks the backup as loaded or abandoned
)

// RestoreLanes is how many batches of a restore can be stored at once.
const RestoreLanes = 4

// Snapshot is all of a cluster's records at one moment.
type Snapshot struct {
	ID    string    `json:"id"`
	Taken time.Time `json:"taken"` // on the master's clock
	Parts []SlaveID `json:"parts"` // each record is in the part of just one of these
}

// SnapshotCursor is a place in one part of a snapshot.
type SnapshotCursor struct {
	ID    string  `json:"id"`
	Part  SlaveID `json:"part"`
	After []byte  `json:"after,omitempty"`
}

// Restoration names the backup that is being restored.
type Restoration struct {
	ID string `json:"id"` // of its snapshot

	// In a [RestoreReq]: the most bytes in a key, without its space, and in a value.
	LargestKey   int `json:"largest_key,omitempty"`
	LargestValue int `json:"largest_value,omitempty"`

	// In a [RestoreBatchReq]: below [RestoreLanes]. The batches of one lane take turns.
	Lane int `json:"lane,omitempty"`

	// In a [RestoreEndReq], in place of ID: gives up whichever restore is unfinished.
	Abandon bool `json:"abandon,omitempty"`
}
