// Package backupfile writes and reads the file of a backup. Numbers are big-endian.
//
//	file     | "TANDEMBK" | format 4 | a head | any number of batches | an end |
//	frame    | kind 1 | length 4 | content... | checksum 4 |
//
//	head     'H'  | taken, in Unix milliseconds 8 | ID... |
//	batch    'B'  for each record: | key's length 4 | value's length 4 | expires 8 | key | value |
//	end      'E'  | records 8 |
//
// A checksum is the CRC-32C of all the file before it but the other checksums, so a frame
// that is missing, repeated or out of place shows too. Keys begin with their space.
package backupfile

import (
	"encoding/binary"
	"hash/crc32"
	"time"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

const (
	magic  = "TANDEMBK"
	format = 1

	kindHead  = 'H'
	kindBatch = 'B'
	kindEnd   = 'E'

	frameHeader  = 5
	recordHeader = 16

	// A batch is restored as one operation. It is larger than batchBytes only if it has one record.
	batchRecords = 2_000
	batchBytes   = 1 << 20
	maxFrame     = kv.MaxOperationBytes
)

var (
	order      = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Summary describes a backup, as far as it has been written or read.
type Summary struct {
	ID           string
	Taken        time.Time
	Records      int64 // in every space
	Keys, Topics int64
	Bytes        int64 // of the file

	LargestKey, LargestValue int // the former without its space
}

func (s *Summary) count(e kvmessage.Entry) {
	switch s.Records++; e.Key[0] {
	case kv.Users[0]:
		s.Keys++
	case kv.Topics[0]:
		s.Topics++
	}
	s.LargestKey, s.LargestValue = max(s.LargestKey, len(e.Key)-1), max(s.LargestValue, len(e.Value))
}
