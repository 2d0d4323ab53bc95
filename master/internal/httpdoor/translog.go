package httpdoor

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"

	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/internal/reqlist"
	"github.com/tandemkv/tandem/internal/strictjson"
)

// A translog is an open transaction in its caller's keeping. Scalaris's is a list, so ours
// is too: empty, or of one string, which is this in base64:
//
//	format (1) | issuer (8) | spoiled | entry... | HMAC-SHA256 (32) | CRC-32 (4)
//	entry: flags (1) | version (8) | key | value
//
// Spoiled, key and value each follow their length (4). The HMAC alone decides whether a
// translog is taken. The checksum and the issuer tell damaged and foreign from forged.
const (
	translogFormat = 1
	issuerSize     = 8
	headSize       = 1 + issuerSize
	entryOverhead  = 1 + 8 + 4 + 4

	maxTranslog = (kv.MaxOperationBytes + kv.MaxOperationKeys*entryOverhead + 64<<10) * 4 / 3
)

const (
	flagRead = 1 << iota
	flagWritten
	flagExists
)

var encoding = base64.RawURLEncoding.Strict()

var (
	errDamaged = errors.New("the translog is damaged: pass it back exactly as it was given")
	errForeign = errors.New("the translog is foreign: another cluster issued it")
	errForged  = errors.New("the translog is forged: its signature does not match")
)

// sealer makes and checks the translogs of one cluster.
type sealer struct{ key, issuer []byte }

func newSealer(cluster string) sealer {
	return sealer{
		key:    sign([]byte(cluster), []byte("translog key")),
		issuer: sign([]byte(cluster), []byte("translog issuer"))[:issuerSize],
	}
}

func sign(key, message []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(message)
	return mac.Sum(nil)
}

func (s sealer) seal(txn reqlist.Txn) []string {
	if len(txn.Entries) == 0 && txn.Spoiled == "" {
		return []string{}
	}
	b := appendField(append([]byte{translogFormat}, s.issuer...), []byte(txn.Spoiled))
	for _, key := range slices.Sorted(maps.Keys(txn.Entries)) {
		e := txn.Entries[key]
		b = append(b, flagIf(e.Read, flagRead)|flagIf(e.Written, flagWritten)|flagIf(e.Value != nil, flagExists))
		b = binary.BigEndian.AppendUint64(b, e.Version)
		b = appendField(appendField(b, []byte(key)), e.Value)
	}
	b = append(b, sign(s.key, b)...)
	return []string{encoding.EncodeToString(binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b)))}
}

func flagIf(set bool, flag byte) byte {
	if set {
		return flag
	}
	return 0
}

func appendField(b, field []byte) []byte {
	return append(binary.BigEndian.AppendUint32(b, uint32(len(field))), field...)
}

func (s sealer) open(translog json.RawMessage) (reqlist.Txn, error) {
	elements, err := strictjson.Array(translog, 1, "it")
	var text string
	if err == nil && len(elements) == 0 {
		return reqlist.Txn{}, nil
	}
	if err == nil {
		text, err = strictjson.String(elements[0], "its element")
	}
	if err != nil {
		return reqlist.Txn{}, fmt.Errorf("the translog is damaged, or not Tandem's: %w", err)
	}
	payload, err := s.verify(text)
	if err != nil {
		return reqlist.Txn{}, err
	}
	return decodeTxn(payload)
}

// verify returns what is between the issuer and the HMAC.
func (s sealer) verify(text string) ([]byte, error) {
	b, err := encoding.DecodeString(text)
	sumAt := len(b) - crc32.Size
	macAt := sumAt - sha256.Size
	switch {
	case err != nil || macAt < headSize:
		return nil, errDamaged
	case b[0] != translogFormat:
		return nil, fmt.Errorf("the translog is damaged, or of a newer Tandem: its format is %d, not %d", b[0], translogFormat)
	case crc32.ChecksumIEEE(b[:sumAt]) != binary.BigEndian.Uint32(b[sumAt:]):
		return nil, errDamaged
	case !bytes.Equal(b[1:headSize], s.issuer):
		return nil, errForeign
	case !hmac.Equal(sign(s.key, b[:macAt]), b[macAt:sumAt]):
		return nil, errForged
	}
	return b[headSize:macAt], nil
}

func decodeTxn(b []byte) (reqlist.Txn, error) {
	spoiled, b, ok := cutField(b)
	txn := reqlist.Txn{Spoiled: string(spoiled), Entries: map[string]reqlist.Entry{}}
	for ok && len(b) >= entryOverhead {
		flags, version := b[0], binary.BigEndian.Uint64(b[1:])
		e := reqlist.Entry{Record: reqlist.Record{Version: version}, Read: flags&flagRead != 0, Written: flags&flagWritten != 0}
		var key, value []byte
		key, b, _ = cutField(b[1+8:]) // a failure leaves nothing for the next to cut
		if value, b, ok = cutField(b); flags&flagExists != 0 {
			e.Value = bytes.Clone(value) // or the cache would keep the whole translog with it
		}
		txn.Entries[string(key)] = e
	}
	if !ok || len(b) > 0 {
		return reqlist.Txn{}, errDamaged
	}
	return txn, nil
}

func cutField(b []byte) (field, rest []byte, ok bool) {
	if len(b) < 4 || uint64(binary.BigEndian.Uint32(b)) > uint64(len(b)-4) {
		return nil, nil, false
	}
	end := 4 + int(binary.BigEndian.Uint32(b))
	return b[4:end], b[end:], true
}
