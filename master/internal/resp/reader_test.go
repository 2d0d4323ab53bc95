package resp

import (
	"bytes"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func readAll(in io.Reader) (commands [][]string, _ error) {
	for r := NewReader(in); ; {
		args, err := r.Next()
		if err != nil {
			return commands, err
		}
		var words []string
		for _, arg := range args {
			words = append(words, string(arg))
		}
		commands = append(commands, words)
	}
}

var good = map[string][]string{
	"*2\r\n$3\r\nGET\r\n$0\r\n\r\n":            {"GET", ""},
	"*0\r\n*-1\r\n\r\n*1\r\n$2\r\n\r\n\r\n":    {"\r\n"},
	"  set\tk  v\n":                            {"set", "k", "v"},
	`a"b c" "\x41\n\"\xg" 'd\'\n' ""` + "\r\n": {"ab c", "A\n\"xg", `d'\n`, ""},
}

var bad = map[string]error{
	"*x\r\n":                              errCount,
	"*131073\r\n":                         errCount,
	"*1\r\n$-1\r\n":                       errSize,
	"*2\r\n$1\r\na\r\n$33554432\r\n":      errSize,
	"*1\r\n*1\r\n":                        ProtocolError(`expected '$', got "*"`),
	"*1\r\n$1\r\nab\r\n":                  ProtocolError("a string is longer than its length says"),
	"*1\r\n$33554432\r\nab":               io.EOF,
	"get \"a\n":                           errQuotes,
	"get 'a'b\n":                          errQuotes,
	"GET /key HTTP/1.1\r\nDEL key\r\n":    ErrHTTP,
	"PRI * HTTP/2.0\r\n":                  ErrHTTP,
	"hOST: example.test\r\nDEL key\r\n":   ErrHTTP,
	strings.Repeat("a", MaxLine) + "\r\n": errLine,
}

func TestCommandsAreRead(t *testing.T) {
	for input, want := range good {
		got, err := readAll(strings.NewReader(input))
		assert.Equal(t, io.EOF, err)
		assert.Equal(t, [][]string{want}, got)
	}
}

func TestBadInputYieldsNoCommand(t *testing.T) {
	for input, want := range bad {
		got, err := readAll(strings.NewReader(input))
		assert.Equal(t, want, err, "%.40q", input)
		assert.Empty(t, got)
	}
}

// checkInput holds that the pieces in which input comes make no difference, and that what
// was read can be written and read again.
func checkInput(t *testing.T, input []byte) {
	whole, err := readAll(bytes.NewReader(input))
	dribbled, errDribbled := readAll(iotest.OneByteReader(bytes.NewReader(input)))
	require.Equal(t, whole, dribbled, "%q", input)
	require.Equal(t, err, errDribbled, "%q", input)

	var w Writer
	for _, words := range whole {
		w.Array(len(words))
		for _, word := range words {
			w.String(word)
		}
	}
	again, _ := readAll(bytes.NewReader(w.Bytes))
	require.Equal(t, whole, again, "%q", input)

	n, ok := ParseInt(input)
	want, err := strconv.ParseInt(string(input), 10, 64)
	require.Equal(t, err == nil && strconv.FormatInt(want, 10) == string(input), ok, "%q", input)
	require.True(t, !ok || n == want, "%q", input)
}

func TestSeededNoise(t *testing.T) {
	pieces := []string{
		"*", "$", "*1\r\n", "*2\r\n", "$1\r\na\r\n", "$2\r\n", "\r\n", "\r\n", "\n", "\r", " ", `"`, "'", `\`, `\x4`, "a", "\xff",
		"-", "0", "1", "9223372036854775807", "9223372036854775808",
	}
	dice := rand.New(rand.NewPCG(1, 2))
	for range 3_000 {
		var input []byte
		for range 1 + dice.IntN(14) {
			input = append(input, pieces[dice.IntN(len(pieces))]...)
		}
		checkInput(t, input)
	}
}

func FuzzReader(f *testing.F) {
	for input := range good {
		f.Add([]byte(input))
	}
	f.Add([]byte("-9223372036854775808"))
	f.Fuzz(checkInput)
}
