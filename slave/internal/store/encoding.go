package store

import (
	"encoding/binary"
	"errors"
	"hash/crc32"

	"github.com/tandemkv/tandem/internal/kv"
)

const (
	format     = 1
	headerSize = 24
)

var (
	recordsBucket = []byte("records")
	expiryBucket  = []byte("expiry")
	metaBucket    = []byte("meta")

	formatKey     = []byte("format")
	totalsKey     = []byte("totals")
	checkpointKey = []byte("checkpoint")

	order      = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// ErrDamagedRecord reports a record that fails its checksum, in a file that is
// otherwise sound. Writing the key again mends it.
var ErrDamagedRecord = errors.New("the record fails its checksum")

func checksum(b []byte) uint32 { return crc32.Checksum(b, castagnoli) }

func encode(key []byte, r kv.Record) []byte {
	b := make([]byte, headerSize, headerSize+len(r.Value))
	order.PutUint64(b[8:], uint64(r.Version))
	order.PutUint64(b[16:], uint64(r.Expires))
	b = append(b, r.Value...)
	order.PutUint32(b, checksum(key))
	order.PutUint32(b[4:], crc32.Update(checksum(key), castagnoli, b[8:]))
	return b
}

// keyIntact reports whether key is the one that data was stored under.
func keyIntact(key, data []byte) bool {
	return len(data) >= headerSize && order.Uint32(data) == checksum(key)
}

// decode returns a record that aliases data, whose key must be intact.
func decode(data []byte) (kv.Record, error) {
	if order.Uint32(data[4:]) != crc32.Update(order.Uint32(data), castagnoli, data[8:]) {
		return kv.Record{}, ErrDamagedRecord
	}
	return kv.Record{
		Version: kv.Stamp(order.Uint64(data[8:])),
		Expires: expiryOf(data),
		Value:   data[headerSize:],
	}, nil
}

// expiryOf returns the expiry time of a stored record, unchecked, or zero for no record.
func expiryOf(data []byte) int64 {
	if len(data) < headerSize {
		return 0
	}
	return int64(order.Uint64(data[16:]))
}

// Totals is how much a store holds.
type Totals struct {
	Keys  int64 // the users' records
	Bytes int64 // of their keys and values
	File  int64 // the bytes of the file that are, or have been, in use
}

// replace accounts for w taking the place of old, which is nil if there was nothing.
func (t *Totals) replace(old []byte, w kv.Write) {
	if !w.Key.IsUser() {
		return
	}
	if old != nil {
		t.Keys--
		t.Bytes -= int64(len(w.Key.Name()) + len(old) - headerSize)
	}
	if w.Exists() {
		t.Keys++
		t.Bytes += int64(len(w.Key.Name()) + len(w.Value))
	}
}

func (t Totals) encode() []byte {
	return order.AppendUint64(order.AppendUint64(nil, uint64(t.Keys)), uint64(t.Bytes))
}

func decodeTotals(b []byte) Totals {
	return Totals{Keys: int64(order.Uint64(b)), Bytes: int64(order.Uint64(b[8:]))}
}
