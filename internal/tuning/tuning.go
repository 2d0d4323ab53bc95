// Package tuning holds the sizes that suit every real cluster, and that a simulation
// shrinks so that a short run meets what otherwise takes millions of writes. Zero
// means the default.
package tuning

// Slave sizes a slave's files.
type Slave struct {
	SegmentSize     int // of the log
	CheckpointBytes int // the size of the table in memory that starts a checkpoint
}

// Master sizes a master's work.
type Master struct {
	CopyPage   int    // the records that a slave lists at a time
	TermLength uint64 // the stamps issued before the next term begins
}
