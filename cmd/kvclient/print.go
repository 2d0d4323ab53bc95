package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/tandemkv/tandem/kvmessage"
)

// show prints a result: as one line of JSON with --json, and otherwise as describe has it.
func show[T any](a *app, result T, describe func(T) string) error {
	if a.json {
		return showJSON(a, result)
	}
	_, err := io.WriteString(a.stdout, describe(result))
	return err
}

func showJSON[T any](a *app, result T) error {
	encoder := json.NewEncoder(a.stdout)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(result)
}

// count returns "1 key", "2 keys" or "1,200 keys".
func count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(int64(n)) + " " + noun
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func joinIDs(ids []kvmessage.SlaveID) string {
	texts := make([]string, len(ids))
	for i, id := range ids {
		texts[i] = id.String()
	}
	return strings.Join(texts, ", ")
}

// describeCopy says how far a copy has come. Its total is only an estimate, so
// it never claims to be complete.
func describeCopy(c kvmessage.Copy) string {
	if c.Total <= 0 {
		return fmt.Sprintf("%s compared, %s fetched", humanize.Comma(c.Compared), humanize.Comma(c.Fetched))
	}
	return fmt.Sprintf("%d%% of %s, %s fetched", min(100*c.Compared/c.Total, 99), humanize.Comma(c.Total), humanize.Comma(c.Fetched))
}

// orEmpty makes a nil list print as [] in JSON, where null would trip scripts.
func orEmpty[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}
