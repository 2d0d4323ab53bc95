package kvmessage

import (
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// anyText generates what XML can carry, rich in what needs care.
func anyText() *rapid.Generator[string] {
	awkward := rapid.SampledFrom([]rune("<>&\"']\r\n\t ;#\x7f\u0085\uFFFD😀"))
	return rapid.StringOf(rapid.OneOf(awkward, rapid.RuneFrom([]rune("abc")), rapid.Rune().Filter(isChar)))
}

func anyBytes() *rapid.Generator[[]byte] {
	text := rapid.Map(anyText(), func(s string) []byte { return []byte(s) })
	return rapid.OneOf(rapid.Just([]byte(nil)), text, rapid.SliceOf(rapid.Byte()))
}

func nilIfEmpty[T any](s []T) []T { return append([]T(nil), s...) }

func anyMessage() *rapid.Generator[KVMessage] {
	word := rapid.StringMatching(`[a-z0-9-]{0,8}`)
	expiry := rapid.Int64Min(math.MinInt64 + 1)
	entry := rapid.Custom(func(t *rapid.T) Entry {
		return Entry{
			Op:      rapid.SampledFrom([]Op{"", OpPut, OpIfVersion}).Draw(t, "op"),
			TTL:     rapid.Uint64().Draw(t, "ttl"),
			Version: rapid.Uint64().Draw(t, "version"),
			Expires: expiry.Draw(t, "expires"),
			Key:     anyBytes().Draw(t, "key"),
			Value:   anyBytes().Draw(t, "value"),
		}
	})
	return rapid.Custom(func(t *rapid.T) KVMessage {
		e := entry.Draw(t, "record")
		return KVMessage{
			Type:         Type("t" + word.Draw(t, "type")),
			ID:           word.Draw(t, "id"),
			Code:         Code(word.Draw(t, "code")),
			Mode:         Mode(word.Draw(t, "mode")),
			Version:      e.Version,
			Expires:      e.Expires,
			Position:     rapid.Uint64().Draw(t, "position"),
			Floor:        rapid.Uint64().Draw(t, "floor"),
			Key:          e.Key,
			Value:        e.Value,
			Message:      anyText().Draw(t, "message"),
			TPCOpId:      anyText().Draw(t, "op"),
			Ops:          nilIfEmpty(rapid.SliceOf(rapid.Uint64()).Draw(t, "ops")),
			Participants: nilIfEmpty(rapid.SliceOf(rapid.Make[Participant]()).Draw(t, "participants")),
			Entries:      nilIfEmpty(rapid.SliceOf(entry).Draw(t, "entries")),
			Body:         anyText().Draw(t, "body"),
		}
	})
}

func requireASCIIWithoutCR(t require.TestingT, wire []byte) {
	require.False(t, slices.ContainsFunc(wire, func(c byte) bool { return c >= utf8.RuneSelf || c == '\r' }), "%q", wire)
}

// chunked returns at most size bytes from each read.
type chunked struct {
	io.Reader
	size int
}

func (c chunked) Read(p []byte) (int, error) { return c.Reader.Read(p[:min(len(p), c.size)]) }

func TestWhatWeWriteTakesTheFastPathAndMeansTheSameToEtree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := anyMessage().Draw(t, "message")
		wire := want.Append([]byte(rapid.SampledFrom([]string{"", declaration}).Draw(t, "declaration")))
		requireASCIIWithoutCR(t, wire)
		var fast, tree KVMessage
		require.Equal(t, len(wire), decodeCompact(wire, &fast))
		require.Equal(t, want, fast)
		require.NoError(t, decodeTree(wire, &tree))
		require.Equal(t, want, tree)
	})
}

func TestAStreamSurvivesTheRoundTripInChunksOfAnySize(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		messages := rapid.SliceOfN(anyMessage(), 0, 8).Draw(t, "messages")
		var stream []byte
		for i := range messages {
			messages[i].ID = anyText().Draw(t, "id")
			messages[i].Value = bytes.Repeat(messages[i].Value, rapid.IntRange(1, 5000).Draw(t, "repeats"))
			stream = messages[i].Append(stream)
		}
		r, budget := budgeted(chunked{bytes.NewReader(stream), rapid.IntRange(1, 1<<17).Draw(t, "chunk")}, roomy, roomy)
		var m KVMessage
		for _, want := range messages {
			require.NoError(t, r.Read(&m))
			require.Equal(t, want, m)
		}
		require.Equal(t, io.EOF, r.Read(&m))
		require.Zero(t, budget.used)
	})
}

func TestAClassicReplyCarriesAnyTextExactly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := put(anyText().Draw(t, "key"), anyText().Draw(t, "value"))
		wire, err := want.AppendClassic(nil)
		require.NoError(t, err)
		requireASCIIWithoutCR(t, wire)
		var m KVMessage
		require.NoError(t, decodeTree(wire, &m))
		require.Equal(t, want, m)
	})
}

func seeds() (all []string) {
	for _, c := range spellings {
		all = append(all, c.wire)
	}
	for _, wire := range malformed {
		all = append(all, wire)
	}
	for _, children := range invalidChildren {
		all = append(all, `<KVMessage type="putreq">`+children+`</KVMessage>`)
	}
	full, binary := everyField(), put("\x00", "\xff\xfe\xfd\xfc\xfb")
	all = append(all, string(full.Append(nil)), string(binary.Append(nil)), putXML("&#233;&#xE9;é", "&lt;&quot;\n"))
	slices.Sort(all)
	return all
}

// requireAgreement holds whatever the fast path accepts to the scanner's end and to etree's meaning.
func requireAgreement(t *testing.T, data []byte) {
	var fast, tree KVMessage
	n := decodeCompact(data, &fast)
	if n == 0 {
		return
	}
	var s scanner
	require.Equal(t, n, s.scan(data), "%q", data)
	require.Equal(t, finished, s.state, "%q", data)
	require.NoError(t, decodeTree(data[:n], &tree), "%q", data)
	require.Equal(t, tree, fast, "%q", data)
}

func TestTheFastPathAgreesWithEtreeAfterAnyChangeOfOneByte(t *testing.T) {
	m := everyField()
	m.Key, m.Value = []byte("\x00\x01"), []byte("é<\r]]")
	wire := m.Append(nil)
	for i := range wire {
		requireAgreement(t, slices.Concat(wire[:i], wire[i+1:]))
		for c := range 256 {
			requireAgreement(t, slices.Concat(wire[:i], []byte{byte(c)}, wire[i+1:]))
			requireAgreement(t, slices.Concat(wire[:i], []byte{byte(c)}, wire[i:]))
		}
	}
}

func FuzzFastPathAgreesWithEtree(f *testing.F) {
	for _, seed := range seeds() {
		f.Add([]byte(seed))
	}
	f.Fuzz(requireAgreement)
}

type outcome struct {
	message KVMessage
	err     error
}

func readAll(source io.Reader, limit int) (outcomes []outcome) {
	r := NewReader(source, limit)
	for {
		var o outcome
		o.err = r.Read(&o.message)
		outcomes = append(outcomes, o)
		if errors.Is(o.err, io.EOF) || errors.Is(o.err, ErrUnparseable) {
			return outcomes
		}
	}
}

func FuzzReaderDoesNotDependOnHowTheStreamIsCut(f *testing.F) {
	for _, seed := range seeds() {
		f.Add(seed+seed, uint8(0), uint16(1000))
		f.Add(seed+putXML("", ""), uint8(6), uint16(70))
	}
	f.Add(putXML("k", "v")+"<!--"+filler(100)+"-->"+putXML("k", "v"), uint8(0), uint16(70))
	f.Fuzz(func(t *testing.T, stream string, chunk uint8, room uint16) {
		limit := len("<KVMessage/>") + int(room)
		whole := readAll(strings.NewReader(stream), limit)
		require.Equal(t, whole, readAll(chunked{strings.NewReader(stream), int(chunk) + 1}, limit))
	})
}
