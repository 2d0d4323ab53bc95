package dump

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"slices"

	"golang.org/x/text/encoding"
)

const (
	// window is the size of a read, and how much of a file's beginning tells what it is.
	window = 64 << 10

	maxNotes = 10
)

var (
	looksJSON = regexp.MustCompile(`^\s*(\{\s*(["'}]|$)|\[\s*([{\]]|$))`)
	looksXML  = regexp.MustCompile(`^\s*<([?!]|(?i:KV))`)
)

// Options say what would otherwise be told from a file's content.
type Options struct {
	Format   Format
	Encoding Encoding
}

// File is a file of records, which may be read any number of times.
type File struct {
	body     *io.SectionReader // without a byte-order mark
	encoding encoding.Encoding // nil for UTF-8
	format   Format
	notes    []string
	reading  *io.SectionReader
}

// Open works out the encoding and format of a file, and checks that all of it is text.
func Open(raw *io.SectionReader, options Options) (*File, error) {
	f := &File{body: raw, format: options.Format}
	if err := f.chooseEncoding(options.Encoding); err != nil {
		return nil, err
	}
	if f.format != "" {
		return f, nil
	}
	head, err := beginning(f.decode(f.upTo(f.body.Size())))
	f.format = formatOf(head)
	return f, err
}

// formatOf lets the first line that shows a format decide. What is above it may be a title,
// and if the format has none, its parser says so best.
func formatOf(head []byte) Format {
	blank := len(head) < window
	for len(head) > 0 {
		size, line, _ := splitLines(head, true)
		switch _, isHeader := parseHeader(line); {
		case looksJSON.Match(line):
			return JSONL
		case looksXML.Match(line):
			return XML
		case isHeader:
			return CSV
		}
		head, blank = head[size:], blank && len(bytes.TrimSpace(line)) == 0
	}
	if blank {
		return JSONL // the only format in which an empty store is an empty file
	}
	return CSV
}

// Records yields the records in the file's order. An error names its line, and comes last.
func (f *File) Records() iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		f.reading = f.upTo(f.body.Size())
		next := f.parser(bufio.NewReaderSize(f.decode(f.reading), window))
		for {
			r, err := next()
			if err == nil && r.Key == "" {
				err = atLine(r.Line, errors.New("the key is empty: give the record a key, or delete it"))
			}
			if errors.Is(err, io.EOF) || !yield(r, err) || err != nil {
				return
			}
		}
	}
}

func (f *File) parser(text *bufio.Reader) parser {
	switch f.format {
	case CSV:
		return newCSVParser(text, f.note)
	case XML:
		return newXMLParser(text)
	}
	return newJSONLParser(text, f.note)
}

// Position returns about how many bytes of the file the latest Records has read.
func (f *File) Position() int64 {
	at, _ := f.reading.Seek(0, io.SeekCurrent) // staying in place cannot fail
	return at
}

// Notes says what has been assumed or passed over so far, for the user to check.
func (f *File) Notes() []string { return f.notes }

func (f *File) note(text string) {
	switch {
	case slices.Contains(f.notes, text):
	case len(f.notes) < maxNotes:
		f.notes = append(f.notes, text)
	case len(f.notes) == maxNotes:
		f.notes = append(f.notes, "there are more notes than these")
	}
}

func (f *File) upTo(offset int64) *io.SectionReader { return io.NewSectionReader(f.body, 0, offset) }

func beginning(r io.Reader) ([]byte, error) { return io.ReadAll(io.LimitReader(r, window)) }

// splitLines is a [bufio.SplitFunc] for lines that end in LF, CR LF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	line, _, ended := bytes.Cut(data, []byte("\n"))
	switch cr := bytes.IndexByte(line, '\r'); {
	case cr >= 0 && cr < len(line)-1:
		return cr + 1, line[:cr], nil
	case ended:
		return len(line) + 1, bytes.TrimSuffix(line, []byte("\r")), nil
	case atEOF && len(data) > 0:
		return len(data), bytes.TrimSuffix(line, []byte("\r")), nil
	}
	return 0, nil, nil
}

// lineCounter counts the line ends in the bytes that it is shown.
type lineCounter struct {
	ends int
	last byte
}

func (c *lineCounter) see(b byte) {
	if b == '\r' || b == '\n' && c.last != '\r' {
		c.ends++
	}
	c.last = b
}

func (c *lineCounter) line() int { return c.ends + 1 }

// after returns an error that names the line on which text ends.
func after(text io.Reader, cause error) error {
	var lines lineCounter
	for r := bufio.NewReaderSize(text, window); ; {
		b, err := r.ReadByte()
		if errors.Is(err, io.EOF) {
			return atLine(lines.line(), cause)
		} else if err != nil {
			return fmt.Errorf("%w, and then: %w", cause, err)
		}
		lines.see(b)
	}
}
