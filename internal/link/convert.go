package link

import (
	"github.com/tandemkv/tandem/internal/kv"
	"github.com/tandemkv/tandem/kvmessage"
)

// Entry returns a write as it travels.
func Entry(w kv.Write) kvmessage.Entry {
	return kvmessage.Entry{Version: uint64(w.Version), Expires: w.Expires, Key: []byte(w.Key), Value: w.Value}
}

// Entries returns writes as they travel.
func Entries(writes []kv.Write) []kvmessage.Entry { return convert(writes, Entry) }

// Writes returns the writes that m carries.
func Writes(m *kvmessage.KVMessage) ([]kv.Write, error) {
	for _, e := range m.Entries {
		if len(e.Key) == 0 {
			return nil, kv.ErrEmptyKey
		}
	}
	return convert(m.Entries, func(e kvmessage.Entry) kv.Write {
		return kv.Write{Key: kv.Key(e.Key), Record: kv.Record{Value: e.Value, Version: kv.Stamp(e.Version), Expires: e.Expires}}
	}), nil
}

// Progress returns the participants that m names.
func Progress(m *kvmessage.KVMessage) []kv.Progress {
	return convert(m.Participants, func(p kvmessage.Participant) kv.Progress {
		return kv.Progress{Participant: kv.Participant{ID: p.ID, Admitted: p.Admitted}, Position: p.Position}
	})
}

// Stamps returns the operations that m lists.
func Stamps(m *kvmessage.KVMessage) []kv.Stamp {
	return convert(m.Ops, func(id uint64) kv.Stamp { return kv.Stamp(id) })
}

func convert[From, To any](list []From, f func(From) To) []To {
	result := make([]To, len(list))
	for i, item := range list {
		result[i] = f(item)
	}
	return result
}
