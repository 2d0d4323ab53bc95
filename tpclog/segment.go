package tpclog

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/tandemkv/tandem/internal/host"
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/statefile"
)

const (
	magic  = "TPCLog\r\n"
	format = 1

	segmentHeaderSize = 32
	frameHeaderSize   = 20

	segmentSuffix = ".log"
)

var (
	order      = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

// segment identifies one file of the log.
type segment struct {
	path  string
	first uint64 // the position of its first record
	salt  uint64 // keeps a stored value from passing for a frame
}

func segmentAt(dir string, first uint64) segment {
	return segment{path: filepath.Join(dir, fmt.Sprintf("%020d%s", first, segmentSuffix)), first: first}
}

// listSegments returns a log's files in order, without their salts.
func listSegments(disk host.Disk, dir string) ([]segment, error) {
	names, err := disk.List(dir)
	var segments []segment
	for _, name := range names {
		number, _ := strings.CutSuffix(name, segmentSuffix)
		first, _ := strconv.ParseUint(number, 10, 64)
		if s := segmentAt(dir, first); filepath.Base(s.path) == name {
			segments = append(segments, s)
		}
	}
	return segments, err
}

// createSegment makes a file that is whole or absent after a crash.
func createSegment(disk host.Disk, dir string, first uint64) (segment, error) {
	s := segmentAt(dir, first)
	s.salt = rand.Uint64()
	header := order.AppendUint32([]byte(magic), format)
	header = order.AppendUint64(header, s.first)
	header = order.AppendUint64(header, s.salt)
	return s, host.ReplaceFile(disk, s.path, order.AppendUint32(header, checksum(header)))
}

// readHeader checks the start of the segment's content, and learns the salt.
func (s *segment) readHeader(data []byte) error {
	switch {
	case len(data) < segmentHeaderSize || string(data[:8]) != magic:
		return s.corrupt(0, "it does not begin as a log does")
	case order.Uint32(data[28:]) != checksum(data[:28]):
		return s.corrupt(0, "its header fails its checksum")
	case order.Uint32(data[8:]) != format:
		return statefile.NewerFormat(s.path, int(order.Uint32(data[8:])), format)
	case order.Uint64(data[12:]) != s.first:
		return s.corrupt(0, "its header does not match its name")
	}
	s.salt = order.Uint64(data[20:])
	return nil
}

func (s *segment) corrupt(offset int, why string) error {
	return fmt.Errorf("%s is %w at offset %d: %s", s.path, kv.ErrCorrupt, offset, why)
}

// stamp fills in the header of a frame, which is to be written at offset.
func (s *segment) stamp(frame []byte, offset int, synced uint64) {
	payload := frame[frameHeaderSize:]
	order.PutUint32(frame, uint32(len(payload)))
	order.PutUint64(frame[4:], synced)
	order.PutUint32(frame[12:], checksum(payload))
	order.PutUint32(frame[16:], s.headerSum(frame, offset))
}

// headerSum is valid only for this offset of this file.
func (s *segment) headerSum(frame []byte, offset int) uint32 {
	place := s.salt + uint64(offset)
	return crc32.Update(uint32(place^place>>32), castagnoli, frame[:16])
}

// headerAt reports whether a frame header is at offset, with a synced position
// between least and most.
func (s *segment) headerAt(data []byte, offset int, least, most uint64) bool {
	header := data[offset:]
	if len(header) < frameHeaderSize {
		return false
	}
	synced := order.Uint64(header[4:])
	return least <= synced && synced <= most && order.Uint32(header[16:]) == s.headerSum(header, offset)
}

// batchAt returns the records of the frame at offset, or nil if there is no whole
// frame that continues from position.
func (s *segment) batchAt(data []byte, offset int, position uint64) []byte {
	if !s.headerAt(data, offset, position, position) {
		return nil
	}
	size, rest := int(order.Uint32(data[offset:])), data[offset+frameHeaderSize:]
	if size == 0 || size > len(rest) || order.Uint32(data[offset+12:]) != checksum(rest[:size]) {
		return nil
	}
	return rest[:size]
}

// syncedPast reports whether any frame header after offset was written when more
// than position was on disk.
func (s *segment) syncedPast(data []byte, offset int, position uint64) bool {
	for ; offset < len(data); offset++ {
		if s.headerAt(data, offset, position+1, position+uint64(len(data))) {
			return true
		}
	}
	return false
}
