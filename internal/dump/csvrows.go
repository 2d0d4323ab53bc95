package dump

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

var (
	errOpenQuote   = errors.New("a quote is never closed: the file is cut short, or a quote within a cell is not doubled")
	errAfterQuote  = errors.New(`text follows a closing quote: write a quote within a cell as ""`)
	errBeforeQuote = errors.New("a space comes before an opening quote: delete it, or put the whole cell in quotes")
	errWideRow     = errors.New("the row has more cells than a spreadsheet has columns")
)

const maxColumns = 1 << 14

type cell struct {
	text   []byte
	quoted bool
}

func (c cell) blank() bool {
	return len(c.text) == 0 || !c.quoted && len(bytes.TrimSpace(c.text)) == 0
}

// rowReader cuts CSV into cells. encoding/csv would turn the CR LF within a cell into LF.
type rowReader struct {
	text      *bufio.Reader
	delimiter byte
	padded    bool // spaces may stand around quotes, as in a header
	lines     lineCounter
	buffer    []byte
}

// row returns the cells of the next row and the line on which it begins, or io.EOF.
func (r *rowReader) row() (cells []cell, line int, err error) {
	line = r.lines.line()
	for size := 0; ; {
		c, end, err := r.cell()
		cells, size = append(cells, c), size+len(c.text)
		switch {
		case errors.Is(err, io.EOF) && len(cells) == 1 && c.blank():
			return nil, line, io.EOF
		case err != nil && !errors.Is(err, io.EOF):
			return nil, line, atLine(line, err)
		case size > maxField:
			return nil, line, atLine(line, errTooLong)
		case len(cells) > maxColumns:
			return nil, line, atLine(line, errWideRow)
		case end != r.delimiter:
			return cells, line, nil // the LF of a CR LF then reads as an empty row
		}
	}
}

// cell returns the next cell, and the byte that ends it or else io.EOF.
func (r *rowReader) cell() (c cell, end byte, err error) {
	r.buffer = r.buffer[:0]
	for spaces := true; len(r.buffer) <= maxField; {
		b, err := r.next()
		switch {
		case err != nil, b == r.delimiter, b == '\n', b == '\r':
			c.text = append([]byte{}, r.buffer...)
			return c, b, err
		case c.quoted && r.padded && b == ' ':
		case c.quoted:
			return c, b, errAfterQuote
		case b != '"' || !spaces:
			r.buffer, spaces = append(r.buffer, b), spaces && b == ' '
		case len(r.buffer) > 0 && !r.padded:
			return c, b, errBeforeQuote
		default:
			if c.quoted, err = true, r.readQuoted(); err != nil {
				return c, b, err
			}
		}
	}
	return c, 0, errTooLong
}

// readQuoted reads up to the closing quote, and leaves what follows that.
func (r *rowReader) readQuoted() error {
	for len(r.buffer) <= maxField {
		b, err := r.next()
		if errors.Is(err, io.EOF) {
			return errOpenQuote
		} else if err != nil {
			return err
		}
		if b == '"' {
			switch following, err := r.text.ReadByte(); {
			case errors.Is(err, io.EOF):
				return nil
			case err != nil:
				return err
			case following != '"':
				return r.text.UnreadByte()
			}
		}
		r.buffer = append(r.buffer, b)
	}
	return errors.New("a quote is not closed within 16 MiB: the cell is too large, or the quote is a stray one")
}

func (r *rowReader) next() (byte, error) {
	b, err := r.text.ReadByte()
	if err == nil {
		r.lines.see(b)
	}
	return b, err
}

// writeCell quotes more than it must, for a spreadsheet that trims or has another delimiter.
func writeCell(out *bufio.Writer, text []byte, quote bool) {
	if !quote && !bytes.ContainsAny(text, "\",;\t\r\n") && len(bytes.TrimSpace(text)) == len(text) {
		_, _ = out.Write(text) // a bufio.Writer keeps its error for the end of the row
		return
	}
	_ = out.WriteByte('"')
	_, _ = out.Write(bytes.ReplaceAll(text, []byte(`"`), []byte(`""`)))
	_ = out.WriteByte('"')
}
