package history

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
)

// fillers pad values: plain text, text that XML must escape, and bytes that it
// cannot carry.
var fillers = []string{"plain", "text", "<&\r\n>", "\x00\xff"}

// valueOf returns the one value that a label stands for.
func valueOf(label string, size int) []byte {
	filler := label + fillers[crc32.ChecksumIEEE([]byte(label))%uint32(len(fillers))]
	return append([]byte(label+" "), bytes.Repeat([]byte(filler), size/len(filler))...)
}

// Label returns the name under which a history knows value. A value that differs
// from what was put, in any byte, gets a name that no put has.
func Label(value []byte) string {
	label, _, _ := strings.Cut(string(value), " ")
	_, digits, _ := strings.Cut(label, "/")
	size, err := strconv.ParseUint(digits, 10, 24)
	if err != nil || !bytes.Equal(value, valueOf(label, int(size))) {
		return fmt.Sprintf("damaged(%.40q)", value)
	}
	return label
}
