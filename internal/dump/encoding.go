package dump

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const nameTheEncoding = "save the file as UTF-8, or name its encoding with --encoding"

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)

	// The mark of UTF-32LE begins with that of UTF-16LE, so it comes first.
	byteOrderMarks = []struct {
		mark     string
		encoding encoding.Encoding
	}{
		{"\xef\xbb\xbf", unicode.UTF8},
		{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{"\xff\xfe", utf16LE},
		{"\xfe\xff", utf16BE},
	}

	xmlDeclaration = regexp.MustCompile(`^\s*<\?xml\s[^>]*encoding\s*=\s*["']([^"']*)`)
)

// Encoding is a character encoding, or at its zero value none. A pointer to one can be a flag.
type Encoding struct {
	name  string
	codec encoding.Encoding
}

func (e *Encoding) String() string { return e.name }

// Type names the flag's argument.
func (*Encoding) Type() string { return "NAME" }

// Set takes the name that IANA or a web browser knows an encoding by.
func (e *Encoding) Set(name string) error {
	codec, err := ianaindex.IANA.Encoding(name)
	if err != nil || codec == nil {
		codec, err = htmlindex.Get(name)
	}
	if err != nil {
		return fmt.Errorf("the encoding %.32q is unknown: use a name such as utf-8, windows-1250 or shift_jis", name)
	}
	*e = Encoding{name, codec}
	return nil
}

// chooseEncoding believes a byte-order mark, then the user, then an XML declaration.
func (f *File) chooseEncoding(named Encoding) error {
	head, err := beginning(f.upTo(f.body.Size()))
	if err != nil {
		return err
	}
	for _, m := range byteOrderMarks {
		if size := int64(len(m.mark)); bytes.HasPrefix(head, []byte(m.mark)) {
			f.body = io.NewSectionReader(f.body, size, f.body.Size()-size)
			return f.useEncoding(m.encoding)
		}
	}
	declared := xmlDeclaration.FindSubmatch(head)
	switch {
	case bytes.HasPrefix(head, []byte("PK\x03\x04")), bytes.HasPrefix(head, []byte("\xd0\xcf\x11\xe0")), bytes.HasPrefix(head, []byte("\x1f\x8b")):
		return errors.New("this is a workbook or a compressed file: save it as CSV, or unpack it")
	case named.codec != nil:
		return f.useEncoding(named.codec)
	case len(head) >= 2 && head[0] != 0 && head[1] == 0:
		return f.useEncoding(utf16LE)
	case len(head) >= 2 && head[0] == 0 && head[1] != 0:
		return f.useEncoding(utf16BE)
	case declared == nil:
		return f.guessEncoding()
	case strings.HasPrefix(strings.ToLower(string(declared[1])), "utf-16"):
		return f.useEncoding(unicode.UTF8) // in UTF-16 the declaration would not have matched
	}
	if err := named.Set(string(declared[1])); err != nil {
		return atLine(1, err)
	}
	return f.useEncoding(named.codec)
}

// useEncoding checks that the whole file is in an encoding. A decoder cannot be left to do
// that: it puts U+FFFD in place of what it cannot read, and says nothing.
func (f *File) useEncoding(codec encoding.Encoding) error {
	if codec != unicode.UTF8 {
		f.encoding = codec
	}
	switch codec {
	case utf16LE:
		return f.checkUTF16(binary.LittleEndian)
	case utf16BE:
		return f.checkUTF16(binary.BigEndian)
	}
	text := func() io.Reader { return f.decode(f.upTo(f.body.Size())) }
	at, err := find(text(), func(_ int64, r rune, size int) bool {
		return r == utf8.RuneError && (size == 1 || f.encoding != nil)
	})
	if err != nil || at < 0 {
		return err
	}
	return after(io.LimitReader(text(), at), fmt.Errorf("the text is not %v: %s", codec, nameTheEncoding))
}

func (f *File) checkUTF16(order binary.ByteOrder) error {
	raw := bufio.NewReaderSize(f.upTo(f.body.Size()), window)
	for at := int64(0); ; {
		units, err := raw.Peek(4)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		size := 2
		switch {
		case len(units) == 0:
			return nil
		case len(units) >= 2 && !utf16.IsSurrogate(rune(order.Uint16(units))):
		case len(units) == 4 && utf16.DecodeRune(rune(order.Uint16(units)), rune(order.Uint16(units[2:]))) != utf8.RuneError:
			size = 4
		default:
			return after(f.decode(f.upTo(at)), errors.New("half of a UTF-16 character is missing: the file is damaged or cut short"))
		}
		_, _ = raw.Discard(size) // it has been peeked at
		at += int64(size)
	}
}

// guessEncoding takes a file that is not UTF-8 for Windows-1252, unless something speaks
// against that: UTF-8 elsewhere in it, or whole words beyond ASCII, as other scripts have.
func (f *File) guessEncoding() error {
	const foreignRun = 4
	var first, last, run int64 = -1, -1, 0
	var hasUTF8 bool
	at, err := find(f.upTo(f.body.Size()), func(at int64, r rune, size int) bool {
		if r != utf8.RuneError || size > 1 {
			hasUTF8 = true
		} else {
			if first < 0 {
				first = at
			}
			if at != last+1 {
				run = 0
			}
			last, run = at, run+1
		}
		return hasUTF8 && first >= 0 || run == foreignRun
	})
	switch {
	case err != nil, first < 0:
		return err
	case hasUTF8:
		return after(f.upTo(first), errors.New("the text is not UTF-8, though other parts of the file are: "+nameTheEncoding))
	case at >= 0:
		return after(f.upTo(at), errors.New("the text is not UTF-8, and does not look like Windows-1252: "+nameTheEncoding))
	}
	if err := f.useEncoding(charmap.Windows1252); err != nil {
		return err
	}
	sample, err := beginning(f.decode(io.NewSectionReader(f.body, max(first-8, 0), 20)))
	f.note(after(f.upTo(first), fmt.Errorf("not UTF-8, so the file is read as Windows-1252; if %q is wrong, use --encoding", sample)).Error())
	return err
}

func (f *File) decode(raw io.Reader) io.Reader {
	if f.encoding == nil {
		return raw
	}
	return f.encoding.NewDecoder().Reader(raw)
}

// find returns the offset of the first character beyond ASCII that matches, or else -1.
// A byte that is not UTF-8 is a RuneError of size 1.
func find(text io.Reader, matches func(at int64, r rune, size int) bool) (int64, error) {
	buffered := bufio.NewReaderSize(text, window)
	for at := int64(0); ; {
		chunk, err := buffered.Peek(window)
		if err != nil && !errors.Is(err, io.EOF) {
			return -1, err
		} else if len(chunk) == 0 {
			return -1, nil
		}
		i, end := 0, len(chunk)
		if err == nil {
			end -= utf8.UTFMax // a character there may go on in the next chunk
		}
		for i < end {
			if chunk[i] < utf8.RuneSelf {
				i++
				continue
			}
			r, size := utf8.DecodeRune(chunk[i:])
			if matches(at+int64(i), r, size) {
				return at + int64(i), nil
			}
			i += size
		}
		_, _ = buffered.Discard(i) // it has been peeked at
		at += int64(i)
	}
}
