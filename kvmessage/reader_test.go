package kvmessage

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/spare"
)

var errWouldBlock = errors.New("nothing more has been sent")

// connection returns what has been written to it, and fails where a socket would block.
type connection struct {
	bytes.Buffer
	reads int
}

func (c *connection) Read(p []byte) (int, error) {
	if c.reads++; c.Len() == 0 {
		return 0, errWouldBlock
	}
	return c.Buffer.Read(p)
}

type ledger struct{ size, used, peak int }

func (l *ledger) Reserve(n int) bool {
	if l.used+n > l.size {
		return false
	}
	l.used += n
	l.peak = max(l.peak, l.used)
	return true
}

func (l *ledger) Release(n int) { l.used -= n }

func budgeted(source io.Reader, limit, size int) (*Reader, *ledger) {
	r, budget := NewReader(source, limit), &ledger{size: size}
	r.SetBudget(budget)
	return r, budget
}

func filler(n int) string { return strings.Repeat("x", n) }

// addressed wraps children in a message that has all that a refusal needs.
func addressed(children string) string {
	return `<KVMessage type="putreq" id="7">` + children + `<TPCOpId>9</TPCOpId></KVMessage>`
}

var address = KVMessage{Type: PutReq, ID: "7", TPCOpId: "9"}

func TestAStreamWithoutAMessageEndsInEOF(t *testing.T) {
	for _, stream := range []string{"", " \r\n", "<!-- bye -->\n", strings.Repeat("\n", 1<<20)} {
		var m KVMessage
		assert.Equal(t, io.EOF, NewReader(strings.NewReader(stream), 100).Read(&m))
	}
}

func TestTheSourceIsReadOnlyWhenNoWholeMessageIsBuffered(t *testing.T) {
	var conn connection
	for _, c := range spellings {
		conn.WriteString(c.wire)
	}
	r := NewReader(&conn, roomy)
	for _, c := range spellings {
		var m KVMessage
		require.NoError(t, r.Read(&m), c.name)
	}
	assert.Equal(t, 1, conn.reads)
}

func TestReadGoesOnAfterAnErrorOfTheSource(t *testing.T) {
	var conn connection
	r := NewReader(&conn, roomy)
	var m KVMessage
	for _, c := range []byte(declaration + putXML("k", "v")) {
		require.ErrorIs(t, r.Read(&m), errWouldBlock)
		conn.WriteByte(c)
	}
	require.NoError(t, r.Read(&m))
	assert.Equal(t, put("k", "v"), m)
}

func TestDataThatComesWithAnErrorIsReadFirst(t *testing.T) {
	source := io.MultiReader(strings.NewReader(putXML("a", "1")+putXML("b", "2")), iotest.ErrReader(io.ErrClosedPipe))
	r := NewReader(iotest.DataErrReader(source), roomy)
	var m KVMessage
	require.NoError(t, r.Read(&m))
	require.NoError(t, r.Read(&m))
	assert.ErrorIs(t, r.Read(&m), io.ErrClosedPipe)
}

func TestPartialIsTrueOnlyWithinAMessage(t *testing.T) {
	for rest, want := range map[string]bool{
		"":                           false,
		"\r\n":                       false,
		"\n<!-- done -->\n":          false,
		"<":                          true,
		"<!-- never ends":            true,
		declaration:                  true,
		"<KVMessage>":                true,
		"<KVMessage>" + filler(1000): true,
	} {
		var conn connection
		conn.WriteString(putXML("k", "v") + rest)
		r := NewReader(&conn, 100)
		assert.False(t, r.Partial())
		var m KVMessage
		require.NoError(t, r.Read(&m))
		assert.Equal(t, want, r.Partial(), rest)
		require.ErrorIs(t, r.Read(&m), errWouldBlock)
		assert.Equal(t, want, r.Partial(), rest)
	}
}

func TestTheCallerOwnsWhatItHasRead(t *testing.T) {
	want := everyField()
	r := NewReader(io.MultiReader(bytes.NewReader(want.Append(nil)), strings.NewReader(putXML(filler(500), "other"))), roomy)
	var m KVMessage
	require.NoError(t, r.Read(&m))
	kept := m
	_ = append(kept.Key, "overrun"...)
	require.NoError(t, r.Read(&m))
	assert.Equal(t, want, kept)
}

func TestTheLimitIsExact(t *testing.T) {
	for _, size := range []int{200, idleSize, idleSize + 1, burstSize, burstSize + 1, 300_000} {
		wire := putXML("k", filler(size-len(putXML("k", ""))))
		r := NewReader(strings.NewReader("\n"+wire+wire+wire), size)
		var m KVMessage
		require.NoError(t, r.Read(&m), size)
		r.SetLimit(size - 1)
		require.ErrorIs(t, r.Read(&m), ErrValueTooLarge, size)
		r.SetLimit(size)
		require.NoError(t, r.Read(&m), size)
	}
}

func TestAnOversizedMessageIsSkippedAndItsCauseNamedInEverySplit(t *testing.T) {
	big := filler(400)
	for wire, want := range map[string]error{
		addressed("<Key>" + big + "</Key><Value>v</Value>"):                     ErrKeyTooLarge,
		addressed("<Key>k</Key><Value>" + big + "</Value>"):                     ErrValueTooLarge,
		addressed("<Value encoding='base64'>" + big + "</Value>\n<Key>k</Key>"): ErrValueTooLarge,
		addressed("<Value><![CDATA[</KVMessage>" + big + "]]></Value>"):         ErrValueTooLarge,
		byteOrderMark + declaration + addressed("<Value>"+big+"</Value>"):       ErrValueTooLarge,
		addressed("<Key>k</Key><!--" + big + "-->"):                             ErrTooLarge,
		addressed("<Keys>" + big + "</Keys>"):                                   ErrTooLarge,
		addressed(strings.Repeat("<Entry><Value>v</Value></Entry>", 10)):        ErrTooLarge,
	} {
		for _, source := range everySplit(wire + putXML("k", "v")) {
			r := NewReader(source, 200)
			m := everyField()
			require.ErrorIs(t, r.Read(&m), want, wire)
			require.Equal(t, address, m)
			require.NoError(t, r.Read(&m))
			require.Equal(t, put("k", "v"), m)
		}
	}
}

func TestTheExcessIsNotBuffered(t *testing.T) {
	const limit = 100_000
	big := filler(4 << 20)
	for _, wire := range []string{
		addressed("<Value>" + big + "</Value>"),
		addressed("<" + big + "/>"),
		addressed("<!--" + big + "-->"),
	} {
		r, budget := budgeted(strings.NewReader(wire), limit, roomy)
		var m KVMessage
		require.Error(t, r.Read(&m))
		assert.Equal(t, address, m)
		assert.LessOrEqual(t, budget.peak, limit)
		assert.Zero(t, budget.used)
	}
}

func TestAMessageBeyondTheBudgetIsSkipped(t *testing.T) {
	for _, size := range []int{0, 10_000, 100_000} {
		stream := addressed("<Value>"+filler(200_000)+"</Value>") + addressed("<Value>"+filler(2<<20)+"</Value>")
		r, budget := budgeted(strings.NewReader(stream+strings.Repeat(putXML("k", "v"), 1000)), 1<<20, size)
		var m KVMessage
		require.ErrorIs(t, r.Read(&m), ErrNoMemory)
		assert.Equal(t, address, m)
		require.ErrorIs(t, r.Read(&m), ErrValueTooLarge, "another try would not help this one")
		for range 1000 {
			require.NoError(t, r.Read(&m), "a small message needs no budget")
		}
		assert.Zero(t, budget.used)
	}
}

func TestALargeBufferIsGivenBack(t *testing.T) {
	large := putXML("k", filler(1<<20))
	for name, c := range map[string]struct {
		stream string
		end    func(*Reader, *KVMessage)
	}{
		"after its message":       {large + "\n", func(*Reader, *KVMessage) {}},
		"after malformed XML":     {large + large[:1<<19] + "<<", func(r *Reader, m *KVMessage) { assert.ErrorIs(t, r.Read(m), ErrUnparseable) }},
		"by Release":              {large + large[:1<<19], func(r *Reader, _ *KVMessage) { r.Release(); r.Release() }},
		"when the budget changes": {large + large[:1<<19], func(r *Reader, _ *KVMessage) { r.SetBudget(nil); r.Release() }},
	} {
		r, budget := budgeted(strings.NewReader(c.stream), roomy, roomy)
		var m KVMessage
		require.NoError(t, r.Read(&m), name)
		c.end(r, &m)
		assert.Greater(t, budget.peak, 1<<20, name)
		assert.Zero(t, budget.used, name)
		assert.Len(t, r.buf.data, idleSize, name)
	}
}

func TestAReaderWithoutABudgetKeepsABurstBufferAndNoLargerOne(t *testing.T) {
	var conn connection
	r := NewReader(&conn, roomy)
	reads := func(size int) int {
		conn.reads = 0
		conn.WriteString(putXML("k", filler(size)))
		var m KVMessage
		require.NoError(t, r.Read(&m))
		require.Equal(t, put("k", filler(size)), m)
		return conn.reads
	}
	assert.Equal(t, 2, reads(burstSize/2))
	assert.Equal(t, 1, reads(burstSize/2))
	reads(2 * burstSize)
	assert.Len(t, r.buf.data, idleSize)
}

func TestOpsAnnounceOnlyTheEntriesThatCanFollow(t *testing.T) {
	announced := func(kind Type, ops, room int) int {
		c := cursor{data: make([]byte, room*len("<Entry></Entry>"))}
		return c.announced(&KVMessage{Type: kind, Ops: make([]uint64, ops)})
	}
	assert.Equal(t, 80, announced(Resp, 80, 1000))
	assert.Equal(t, 3, announced(Resp, 10_000, 2), "with the one that is begun")
	assert.Equal(t, maxNodes, announced(Resp, 2*maxNodes, 2*maxNodes))
	assert.Zero(t, announced(TxnReq, 80, 1000), "a server would keep what it does not account for")
}

func TestAStalledMessageDoesNotKeepTheBufferOfTheOneBefore(t *testing.T) {
	var conn connection
	conn.WriteString(putXML("k", filler(1<<20)) + "<KVMessage")
	r, budget := budgeted(&conn, roomy, roomy)
	var m KVMessage
	require.NoError(t, r.Read(&m))
	require.ErrorIs(t, r.Read(&m), errWouldBlock)
	assert.LessOrEqual(t, budget.used, burstSize)
}

func TestATreeIsBoundedInNodes(t *testing.T) {
	for _, c := range []struct {
		nodes, budget int
		want          error
	}{
		{10 * freeNodes, roomy, ErrFormat},
		{10 * freeNodes, 1 << 20, ErrNoMemory},
		{maxNodes, 1 << 30, ErrTooLarge},
	} {
		r, budget := budgeted(strings.NewReader(addressed(strings.Repeat("<a/>", c.nodes))+putXML("k", "v")), roomy, c.budget)
		var m KVMessage
		require.ErrorIs(t, r.Read(&m), c.want)
		assert.Equal(t, address, m)
		require.NoError(t, r.Read(&m))
		assert.Zero(t, budget.used)
	}
}

func TestTheLargestOperationMayBeIndented(t *testing.T) {
	entry := "\n <Entry version='1' expires='2'>\n  <Key encoding='base64'>AA==</Key>\n  <Value encoding='base64'>AA==</Value>\n </Entry>"
	var m KVMessage
	require.NoError(t, NewReader(strings.NewReader(addressed(strings.Repeat(entry, 10_000))), roomy).Read(&m))
	assert.Len(t, m.Entries, 10_000)
}

func TestLargeMessagesSurviveTheRoundTrip(t *testing.T) {
	var stream []byte
	all := workloads()
	for _, w := range all {
		stream = w.message.Append(stream)
	}
	r := NewReader(iotest.HalfReader(bytes.NewReader(stream)), roomy)
	for _, w := range all {
		var m KVMessage
		require.NoError(t, r.Read(&m), w.name)
		assert.True(t, assert.ObjectsAreEqual(w.message, m), w.name)
	}
}

func TestTheFastPathIsBoundedInEntries(t *testing.T) {
	for _, child := range []string{"<Entry></Entry>", "<Participant/>"} {
		wire := `<KVMessage type="resp">` + strings.Repeat(child, maxNodes+1) + `</KVMessage>`
		var m KVMessage
		assert.ErrorIs(t, NewReader(strings.NewReader(wire), roomy).Read(&m), ErrTooLarge)
	}
}

func TestRecyclingEntriesLeavesTheirDataToTheCaller(t *testing.T) {
	var stream []byte
	var sent []KVMessage
	for _, n := range []int{3, 2, 40, 1, 40} {
		m := KVMessage{Type: Resp}
		for i := range n {
			e := Entry{Key: []byte{'a' + byte(len(sent))}}
			if (i+len(sent))%2 == 0 {
				e.Version, e.Value = uint64(n), []byte(filler(n))
			}
			m.Ops, m.Entries = append(m.Ops, 1), append(m.Entries, e)
		}
		stream, sent = m.Append(stream), append(sent, m)
	}
	r := NewReader(bytes.NewReader(stream), roomy)
	var got []KVMessage
	for range sent {
		var m KVMessage
		require.NoError(t, r.Read(&m))
		list := m.Entries
		m.Entries = slices.Clone(list)
		got = append(got, m)
		spare.Give(list)
	}
	assert.Equal(t, sent, got)
}
