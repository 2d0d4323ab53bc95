package kvmessage

// children is a set of the root's child elements.
type children uint8

const (
	hasKey children = 1 << iota
	hasValue
	hasMessage
	hasTPCOpID
	hasExtended // any element beyond the classic exchange
)

// Validate returns [ErrFormat] for a request of the classic exchange that lacks
// a child it needs, has one it does not, or has an empty Key. Messages of other
// types are for their receiver to judge.
func (m *KVMessage) Validate() error {
	var needed, optional children
	switch m.Type {
	case GetReq:
		needed = hasKey
	case PutReq:
		needed, optional = hasKey|hasValue, hasTPCOpID
	case DelReq:
		needed, optional = hasKey, hasTPCOpID
	case Commit:
		needed = hasTPCOpID
	case Abort:
		needed, optional = hasTPCOpID, hasMessage
	case Register:
		needed = hasMessage
	case IgnoreNext:
		if m.ID != "" {
			optional = hasMessage // names the slave, to a master
		}
	default:
		return nil
	}
	if m.children()&^optional != needed || m.Key != nil && len(m.Key) == 0 {
		return ErrFormat
	}
	return nil
}

func (m *KVMessage) children() (set children) {
	if m.Key != nil {
		set |= hasKey
	}
	if m.Value != nil {
		set |= hasValue
	}
	if m.Message != "" {
		set |= hasMessage
	}
	if m.TPCOpId != "" {
		set |= hasTPCOpID
	}
	if len(m.Ops) > 0 || len(m.Participants) > 0 || len(m.Entries) > 0 || m.Body != "" {
		set |= hasExtended
	}
	return set
}
