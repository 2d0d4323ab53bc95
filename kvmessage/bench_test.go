package kvmessage

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
)

type workload struct {
	name    string
	message KVMessage
}

func workloads() []workload {
	random := func(n int) []byte {
		data := make([]byte, n)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it cannot fail
		return data
	}
	put := func(value []byte) KVMessage {
		return KVMessage{Type: PutReq, ID: "123456", Key: []byte("user:012345"), Value: value}
	}
	text := bytes.Repeat([]byte("v"), 256)
	const op = 1<<40 + 1
	entries, ops := make([]Entry, 10_000), make([]uint64, 100_000)
	for i := range entries {
		entries[i] = Entry{Version: op + uint64(i), Key: fmt.Appendf(nil, "user:%06d", i), Value: text}
	}
	for i := range ops {
		ops[i] = op + uint64(i)
	}
	return []workload{
		{"put", put(text)},
		{"binary put", put(random(256))},
		{"prepare", KVMessage{
			Type: "prepare", TPCOpId: "1099511627777", Floor: op, Entries: entries[:1],
			Participants: []Participant{{1 << 63, 1, 1 << 20}, {1 << 62, 1, 1 << 20}},
		}},
		{"4 MiB binary", put(random(4 << 20))},
		{"1 MiB of source", put(bytes.Repeat([]byte("\tif a < b && ok {\n\t\treturn errors.New(\"out of order\")\n\t}\n"), 1<<20/57))},
		{"10000 entries", KVMessage{Type: Resp, Entries: entries}},
		{"100000 ops", KVMessage{Type: Commit, Ops: ops}},
	}
}

// endless repeats its data for ever.
type endless struct {
	data []byte
	pos  int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.data[e.pos:])
	e.pos = (e.pos + n) % len(e.data)
	return n, nil
}

func BenchmarkAppend(b *testing.B) {
	for _, w := range workloads() {
		b.Run(w.name, func(b *testing.B) {
			buf := w.message.Append(nil)
			b.SetBytes(int64(len(buf)))
			for b.Loop() {
				buf = w.message.Append(buf[:0])
			}
		})
	}
}

func BenchmarkRead(b *testing.B) {
	run := func(name string, wire []byte) {
		b.Run(name, func(b *testing.B) {
			r := NewReader(&endless{data: bytes.Repeat(wire, 1+32<<10/len(wire))}, 32<<20)
			b.SetBytes(int64(len(wire)))
			b.ReportAllocs()
			var m KVMessage
			for b.Loop() {
				if err := r.Read(&m); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	all := workloads()
	for _, w := range all {
		run(w.name, w.message.Append(nil))
	}
	run("put through etree", bytes.Replace(all[0].message.Append(nil), []byte("<Key>"), []byte(" <Key>"), 1))
}
