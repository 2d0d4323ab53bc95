package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxConfigSize stops a data file that was named by mistake from being read whole.
const maxConfigSize = 1 << 20

// configFile is a file that is being read. It walks the syntax tree, which alone has the lines.
type configFile struct {
	name   string
	known  schema
	parser unstable.Parser
	tables map[string]layer
}

// readFile returns the tables of a TOML file, by name.
func (s schema) readFile(name string) (map[string]layer, error) {
	text, err := readText(name)
	if err != nil {
		return nil, err
	}
	// The parser alone would let a key be defined twice.
	if err := toml.Unmarshal(text, new(map[string]any)); err != nil {
		return nil, syntaxError(name, text, err)
	}
	f := configFile{name: name, known: s, tables: map[string]layer{}}
	for table := range s {
		f.tables[table] = layer{}
	}
	f.parser.Reset(text)
	for header := []string(nil); f.parser.NextExpression(); {
		if node := f.parser.Expression(); node.Kind == unstable.KeyValue {
			err = f.pair(header, node)
		} else {
			header, err = f.header(node)
		}
		if err != nil {
			return nil, err
		}
	}
	return f.tables, f.parser.Error()
}

func syntaxError(name string, text []byte, err error) error {
	cause := strings.TrimPrefix(err.Error(), "toml: ")
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, column := syntax.Position()
		name += ":" + strconv.Itoa(line)
		// Of a no-break space or a curly quote, the parser would name only the first byte.
		row := bytes.Split(text, []byte("\n"))[line-1]
		if r, size := utf8.DecodeRune(row[min(column-1, len(row)):]); size > 1 {
			cause = fmt.Sprintf("column %d has %U %q: retype it with plain spaces and quotes", column, r, r)
		}
	}
	return fmt.Errorf("%s: not valid TOML: %s", name, cause)
}

// readText returns a file as UTF-8, following its byte-order mark if it has one.
func readText(name string) ([]byte, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), maxConfigSize+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the configuration: %w", err)
	}
	if len(text) > maxConfigSize {
		return nil, fmt.Errorf("%s is over 1 MiB, too large for a configuration", name)
	}
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("%s:%d: this is not UTF-8: save the file in that encoding", name, i+1)
		}
	}
	return text, nil
}

// key returns the parts of a node's dotted key, and its file and line.
func (f *configFile) key(node *unstable.Node) (path []string, place string) {
	for parts := node.Key(); parts.Next(); {
		path = append(path, string(parts.Node().Data))
		place = f.name + ":" + strconv.Itoa(f.parser.Shape(parts.Node().Raw).Start.Line)
	}
	return path, place
}

func (f *configFile) header(node *unstable.Node) ([]string, error) {
	path, place := f.key(node)
	if node.Kind == unstable.ArrayTable {
		return nil, fmt.Errorf("%s: a file has one table for each kind of server: use single brackets", place)
	}
	if tablesOf[path[0]] == nil && f.known[topLevel][path[0]] == nil {
		name, _ := nearest(path[0], tablesOf)
		return nil, fmt.Errorf("%s: unknown table [%s]: did you mean [%s]?", place, path[0], name)
	}
	return path, nil
}

// pair takes in a key and its value, which lie in the table at parent.
func (f *configFile) pair(parent []string, node *unstable.Node) error {
	path, place := f.key(node)
	path, value := slices.Concat(parent, path), node.Value()
	if value.Kind == unstable.InlineTable {
		for pairs := value.Children(); pairs.Next(); {
			if err := f.pair(path, pairs.Node()); err != nil {
				return err
			}
		}
		return nil
	}
	// With a value of its own, "master" is the slave's flag and not the table.
	table := topLevel
	if len(path) > 1 && tablesOf[path[0]] != nil {
		table, path = path[0], path[1:]
	}
	flag := f.known[table][path[0]]
	if flag == nil {
		return fmt.Errorf("%s: %w", place, f.known.unknownKey(table, path[0]))
	}
	s, form := setting{origin: place + ": " + flag.Name}, formOf(flag)
	var ok bool
	if len(path) == 1 {
		s.text, ok = form.text(value)
	} else if ok = form.named && value.Kind == unstable.String; ok {
		s.text = strings.Join(path[1:], ".") + "=" + string(value.Data)
		if earlier, found := f.tables[table][flag.Name]; found {
			s.text = earlier.text + "," + s.text
		}
	}
	if !ok {
		return fmt.Errorf("%s must be %s", s.origin, form.description)
	}
	f.tables[table][flag.Name] = s
	return s.set(flag)
}

// form is how a flag's value may be written in a file.
type form struct {
	description string
	kinds       []unstable.Kind
	list        bool // also an array of those kinds
	named       bool // also a table of strings
}

func formOf(flag *pflag.Flag) form {
	text, either := []unstable.Kind{unstable.String}, []unstable.Kind{unstable.String, unstable.Integer}
	switch name := flag.Value.Type(); {
	case name == "bool":
		return form{description: "true or false, without quotes", kinds: []unstable.Kind{unstable.Bool}}
	case strings.HasPrefix(name, "int"), strings.HasPrefix(name, "uint"):
		return form{description: "a whole number, without quotes", kinds: []unstable.Kind{unstable.Integer}}
	case name == "duration":
		return form{description: `a time in quotes, such as "3s"`, kinds: text}
	case name == "size":
		return form{description: `a number of bytes, or a size in quotes such as "64MiB"`, kinds: either}
	case name == optionalID{}.Type():
		return form{description: "a whole number, or one in quotes", kinds: either}
	case name == slaveIDs{}.Type():
		return form{description: "an array of IDs", kinds: either, list: true}
	case name == peers{}.Type():
		return form{description: `a table such as {m1 = "db1:7070", m2 = "db2:7070"}`, kinds: text, list: true, named: true}
	case strings.HasSuffix(name, ",..."), strings.HasSuffix(name, "Slice"):
		return form{description: "a string in quotes, or an array of them", kinds: text, list: true}
	}
	return form{description: "a string in quotes", kinds: text}
}

// text returns a value as it would be typed after its flag, if it has this form.
func (f form) text(value *unstable.Node) (_ string, ok bool) {
	switch {
	case value.Kind == unstable.Array && f.list:
		var texts []string
		for elements := value.Children(); elements.Next(); {
			text, ok := form{kinds: f.kinds}.text(elements.Node())
			if !ok {
				return "", false
			}
			texts = append(texts, text)
		}
		return strings.Join(texts, ","), true
	case !slices.Contains(f.kinds, value.Kind):
		return "", false
	case value.Kind == unstable.Integer:
		n, err := strconv.ParseInt(string(value.Data), 0, 64) // TOML's 1_000 and 0xff are Go's too
		return strconv.FormatInt(n, 10), err == nil
	}
	return string(value.Data), true
}
