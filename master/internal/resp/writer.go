package resp

import (
	"strconv"
	"strings"
)

const crlf = "\r\n"

var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

// Writer encodes replies. Its zero value writes RESP2.
type Writer struct {
	Bytes []byte
	RESP3 bool
}

func (w *Writer) line(kind byte, text string) {
	w.Bytes = append(append(append(w.Bytes, kind), text...), crlf...)
}

func (w *Writer) number(kind byte, n int64) {
	w.Bytes = append(strconv.AppendInt(append(w.Bytes, kind), n, 10), crlf...)
}

// Status writes a word such as OK.
func (w *Writer) Status(text string) { w.line('+', text) }

// Error writes an error, whose first word is its code. The text may quote a client.
func (w *Writer) Error(text string) { w.line('-', oneLine.Replace(text)) }

// Int writes a number.
func (w *Writer) Int(n int64) { w.number(':', n) }

// Bulk writes a string of any bytes.
func (w *Writer) Bulk(value []byte) { bulk(w, value) }

// String is Bulk for a string.
func (w *Writer) String(value string) { bulk(w, value) }

func bulk[T string | []byte](w *Writer, value T) {
	w.number('$', int64(len(value)))
	w.Bytes = append(append(w.Bytes, value...), crlf...)
}

// Value is Bulk, or Null for nil.
func (w *Writer) Value(value []byte) {
	if value == nil {
		w.Null()
	} else {
		w.Bulk(value)
	}
}

// Null writes the absence of a string.
func (w *Writer) Null() { w.null('$') }

// NullArray writes the absence of an array.
func (w *Writer) NullArray() { w.null('*') }

func (w *Writer) null(kind byte) {
	if w.RESP3 {
		w.line('_', "")
	} else {
		w.number(kind, -1)
	}
}

// Array begins a list of n replies.
func (w *Writer) Array(n int) { w.number('*', int64(n)) }

// Map begins n pairs of replies.
func (w *Writer) Map(n int) {
	if w.RESP3 {
		w.number('%', int64(n))
	} else {
		w.Array(2 * n)
	}
}

// Push begins a list of n replies that belongs to a subscription.
func (w *Writer) Push(n int) {
	if w.RESP3 {
		w.number('>', int64(n))
	} else {
		w.Array(n)
	}
}

// Text writes lines for a person to read.
func (w *Writer) Text(text string) {
	if w.RESP3 {
		w.number('=', int64(len("txt:")+len(text)))
		w.Bytes = append(w.Bytes, "txt:"+text+crlf...)
	} else {
		w.String(text)
	}
}
