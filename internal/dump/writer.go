package dump

import (
	"bufio"
	"fmt"
	"io"
)

// layout is how a format is written.
type layout struct {
	head, tail string
	record     func(*bufio.Writer, Record) error

	// broken ends a file that lacks records, so that no reader of the format takes it.
	broken string
}

var layouts = map[Format]layout{
	JSONL: {record: writeJSONL, broken: `{"this export failed, and is incomplete` + "\n"},
	CSV:   {record: writeCSV, head: "key,value\n", broken: `"this export failed, and is incomplete` + "\n"},
	XML: {
		record: writeXML,
		head:   `<?xml version="1.0" encoding="UTF-8"?>` + "\n<KVStore>\n",
		tail:   "</KVStore>\n",
		broken: "<!-- this export failed, and is incomplete -->\n",
	},
}

// Writer writes a file of records, which either Close or Abandon must end.
type Writer struct {
	out    *bufio.Writer
	layout layout
}

// NewWriter begins a file in the given format.
func NewWriter(out io.Writer, format Format) *Writer {
	w := &Writer{out: bufio.NewWriterSize(out, window), layout: layouts[format]}
	_, _ = w.out.WriteString(w.layout.head) // it only reaches the buffer
	return w
}

// Write adds a record, or refuses one whose bytes the format cannot carry.
func (w *Writer) Write(r Record) error { return w.layout.record(w.out, r) }

// Close ends a file that is complete.
func (w *Writer) Close() error { return w.end(w.layout.tail) }

// Abandon ends a file that is not, in a way that makes it unreadable.
func (w *Writer) Abandon() error { return w.end(w.layout.broken) }

func (w *Writer) end(text string) error {
	_, _ = w.out.WriteString(text) // Flush reports any error
	return w.out.Flush()
}

func cannotCarry(format string, r Record, what string) error {
	return fmt.Errorf("the record with the key %.64q has %s, which %s cannot carry: use --format jsonl", r.Key, what, format)
}
