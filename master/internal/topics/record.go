package topics

import (
	"fmt"
	"strings"

	"github.com/tandemkv/tandem/internal/kv"
)

// format is the first byte of a topic's record. The URLs follow, oldest first, with
// newlines between them. A topic without subscribers has no record.
const format = 1

func encode(urls []string) []byte {
	if len(urls) == 0 {
		return nil
	}
	return append([]byte{format}, strings.Join(urls, "\n")...)
}

func decode(record kv.Record) ([]string, error) {
	switch value := record.Value; {
	case !record.Exists():
		return []string{}, nil
	case len(value) > 0 && value[0] > format:
		return nil, fmt.Errorf("the topic's subscriptions have format %d, and this master knows only %d: upgrade it", value[0], format)
	case len(value) < 2 || value[0] != format:
		return nil, fmt.Errorf("the topic's subscriptions are %w", kv.ErrCorrupt)
	}
	return strings.Split(string(record.Value[1:]), "\n"), nil
}
