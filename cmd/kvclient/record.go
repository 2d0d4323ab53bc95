package main

import (
	"time"
	"unicode/utf8"

	"github.com/tandemkv/tandem/client"
)

// record is a client.Record in JSON, whose strings can carry only UTF-8.
type record struct {
	Key         string    `json:"key,omitempty"`
	KeyBase64   []byte    `json:"key_base64,omitempty"`
	Value       *string   `json:"value,omitempty"`
	ValueBase64 []byte    `json:"value_base64,omitempty"`
	Version     uint64    `json:"version,omitempty,string"`
	Expires     time.Time `json:"expires,omitzero"`
}

func newRecord(from client.Record) record {
	r := record{Version: from.Version, Expires: from.Expires.UTC()}
	if utf8.ValidString(from.Key) {
		r.Key = from.Key
	} else {
		r.KeyBase64 = []byte(from.Key)
	}
	switch {
	case from.Value == nil: // only keys were asked for
	case utf8.Valid(from.Value):
		r.Value = new(string(from.Value))
	default:
		r.ValueBase64 = from.Value
	}
	return r
}

// showValue prints the exact bytes of a value, and a newline only on a terminal.
func (a *app) showValue(r client.Record) error {
	return show(a, newRecord(r), func(record) string {
		if a.terminal.stdout {
			return string(r.Value) + "\n"
		}
		return string(r.Value)
	})
}

// showKey prints a key on a line of its own.
func (a *app) showKey(r client.Record) error {
	return show(a, newRecord(r), func(record) string { return r.Key + "\n" })
}
