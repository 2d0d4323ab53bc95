package dump

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"
)

const delimiters = ",;\t|"

// isFormula reports whether a spreadsheet might run a cell, or whether it would look like
// such a cell once guarded. Counting both is what lets unguard undo guard exactly.
func isFormula(text []byte) bool {
	text = bytes.TrimLeft(text, "' ")
	return len(text) > 0 && strings.IndexByte("=+-@\t\r\n", text[0]) >= 0
}

func guard(text []byte) []byte {
	if isFormula(text) {
		return slices.Concat([]byte("'"), text)
	}
	return text
}

func unguard(text []byte) []byte {
	if isFormula(text) && text[0] == '\'' {
		return text[1:]
	}
	return text
}

func writeCSV(out *bufio.Writer, r Record) error {
	if !utf8.ValidString(r.Key) || !utf8.Valid(r.Value) {
		return cannotCarry("CSV", r, "bytes that are not UTF-8")
	}
	writeCell(out, guard([]byte(r.Key)), strings.TrimPrefix(r.Key, "\ufeff") == "key") // which might be taken for the header
	_ = out.WriteByte(',')                                                             // the last write reports any error
	writeCell(out, guard(r.Value), false)
	return out.WriteByte('\n')
}

// header is the row that names the columns.
type header struct {
	cells      []cell
	key, value int // the columns
	delimiter  byte
}

type csvParser struct {
	header
	rows        rowReader
	note        func(string)
	notedSpaces bool
}

func newCSVParser(text *bufio.Reader, note func(string)) parser {
	p := &csvParser{rows: rowReader{text: text}, note: note}
	if err := p.readHeader(); err != nil {
		return func() (Record, error) { return Record{}, err }
	}
	return p.next
}

// readHeader goes by lines and not by rows, since a title need not be CSV.
func (p *csvParser) readHeader() error {
	head, err := p.rows.text.Peek(window)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	var above []byte
	for offset, number, title := 0, 1, false; ; number++ {
		size, line, _ := splitLines(head[offset:], err != nil)
		if offset += size; size == 0 {
			return atLine(1, errors.New(`there is no header: begin a CSV file with the line key,value, or name another format with --format`))
		}
		h, found := parseHeader(line)
		if !found {
			above, title = line, title || len(bytes.Trim(line, delimiters+` "`)) > 0
			continue
		}
		if h.fits(above) {
			return atLine(number-1, errors.New("this may be a title or a record: put an empty line below it, or the header above it"))
		}
		if title {
			p.note(fmt.Sprintf("line %d: this is the header, and what stands above it is not imported", number))
		}
		p.header, p.rows.delimiter, p.rows.lines.ends = h, h.delimiter, number
		_, _ = p.rows.text.Discard(offset) // it has been peeked at
		return p.checkColumns(number)
	}
}

func (p *csvParser) checkColumns(line int) error {
	for i, c := range p.cells {
		switch name := fold(string(c.text)); {
		case i == p.key, i == p.value, name == "" && i > max(p.key, p.value):
		case name == "key", name == "value":
			return atLine(line, fmt.Errorf("two columns are named %q: rename or delete one", name))
		default:
			p.note(fmt.Sprintf("column %d, %.32q, is not imported", i+1, c.text))
		}
	}
	return nil
}

func parseHeader(line []byte) (h header, found bool) {
	column := func(name string) int {
		return slices.IndexFunc(h.cells, func(c cell) bool { return fold(string(c.text)) == name })
	}
	line = bytes.TrimLeft(line, "\ufeff")
	for _, h.delimiter = range []byte(delimiters) {
		h.cells = cellsOf(line, h.delimiter)
		if h.key, h.value = column("key"), column("value"); h.key >= 0 && h.value >= 0 {
			return h, true
		}
	}
	return h, false
}

// cellsOf returns the cells of a line, or none if it is not a row.
func cellsOf(line []byte, delimiter byte) []cell {
	rows := rowReader{text: bufio.NewReaderSize(bytes.NewReader(line), len(line)), delimiter: delimiter, padded: true}
	cells, _, _ := rows.row()
	return cells
}

// fits reports whether a line could be a record. In a title, a space follows a comma.
func (h header) fits(line []byte) bool {
	cells := cellsOf(line, h.delimiter)
	return len(cells) == len(h.cells) && !cells[h.key].blank() && !cells[h.value].blank() && !slices.ContainsFunc(cells, cell.padded)
}

func (c cell) padded() bool { return !c.quoted && len(bytes.Trim(c.text, " ")) < len(c.text) }

func (p *csvParser) next() (Record, error) {
	for {
		cells, line, err := p.rows.row()
		if err != nil {
			return Record{}, err
		}
		if !slices.ContainsFunc(cells, func(c cell) bool { return !c.blank() }) {
			continue
		}
		if err := p.check(cells); err != nil {
			return Record{}, atLine(line, err)
		}
		key, value := cells[p.key], cells[p.value]
		if !p.notedSpaces && (key.padded() || value.padded()) {
			p.note(fmt.Sprintf("line %d: the spaces around a key or value are kept, here and below", line))
			p.notedSpaces = true
		}
		return Record{Key: string(unguard(key.text)), Value: unguard(value.text), Line: line}, nil
	}
}

func (h header) check(cells []cell) error {
	last := max(h.key, h.value)
	if len(cells) <= last {
		return fmt.Errorf("the row has only %d of the header's %d cells: separate key and value by %q, even if the value is empty", len(cells), len(h.cells), h.delimiter)
	}
	for i := last + 1; i < len(cells); i++ {
		if i >= len(h.cells) || h.cells[i].blank() && !cells[i].blank() {
			return fmt.Errorf("cell %d has no column in the header: put a key or value that contains %q in quotes", i+1, h.delimiter)
		}
	}
	same := func(i int) bool {
		return cells[i].quoted == h.cells[i].quoted && bytes.Equal(bytes.TrimPrefix(cells[i].text, []byte("\ufeff")), h.cells[i].text)
	}
	if same(h.key) && same(h.value) {
		return errors.New("the header comes again: delete it, or if it is a record, quote it otherwise than the header")
	}
	return nil
}
