package e2e

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

const (
	largestKey   = 4 << 10
	largestValue = 4 << 20
)

func everyByte() []byte {
	all := make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	return all
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it never fails
	return data
}

// door is a way into the store. Its get returns nil for a missing key.
type door struct {
	name string
	put  func(key string, value []byte)
	get  func(key string) []byte
	del  func(key string)
}

func (c *cluster) libraryDoor() door {
	return door{
		name: "the library",
		put:  func(key string, value []byte) { require.NoError(c.t, c.kv.Put(c.t.Context(), key, value)) },
		del:  func(key string) { require.NoError(c.t, c.kv.Del(c.t.Context(), key)) },
		get: func(key string) []byte {
			value, err := c.kv.Get(c.t.Context(), key)
			if err != nil {
				require.ErrorIs(c.t, err, client.ErrNotFound)
				return nil
			}
			return append([]byte{}, value...)
		},
	}
}

func (c *cluster) cliDoor() door {
	return door{
		name: "the CLI",
		put:  func(key string, value []byte) { require.Equal(c.t, harness.Result{}, c.pipe(value, "put", key)) },
		del:  func(key string) { c.succeed("del", key) },
		get: func(key string) []byte {
			result := c.kvclient("get", key)
			if result.Status != 0 {
				require.Equal(c.t, 1, result.Status, result.Stderr)
				return nil
			}
			return []byte(result.Stdout)
		},
	}
}

func (c *cluster) socketDoor() door {
	s := dial(c.t, c.Master.Addr)
	ask := func(kind, key string, more ...string) reply {
		return s.ask(numberedMessage("1", kind, encoded("Key", []byte(key)), strings.Join(more, "")))
	}
	return door{
		name: "a socket",
		put: func(key string, value []byte) {
			require.Equal(c.t, "Success", ask("putreq", key, encoded("Value", value)).Message)
		},
		del: func(key string) { require.Equal(c.t, "Success", ask("delreq", key).Message) },
		get: func(key string) []byte {
			r := ask("getreq", key)
			if r.Value == nil {
				require.Equal(c.t, "Does not exist", r.Message)
				return nil
			}
			return r.Value.bytes(c.t)
		},
	}
}

func TestKeysAndValuesAreTheSameBytesThroughEveryDoor(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 3, noCache)
	for name, record := range map[string]struct {
		key   string
		value []byte
	}{
		"empty":        {"empty", []byte{}},
		"every byte":   {string(everyByte()[1:]), everyByte()}, // an argument cannot hold a zero byte
		"CR LF":        {"a\r\nb", []byte("\r\none\rtwo\nthree\r\n")},
		"outer spaces": {"  key\t ", []byte(" \t value \n ")},
		"emoji":        {"🚲", []byte("👩‍👩‍👧 żółć \uFFFD")},
		"markup":       {"<&>", []byte(`]]></Value></KVMessage>&amp;'"`)},
		"largest":      {strings.Repeat("k", largestKey), noise(largestValue)},
	} {
		t.Run(name, func(t *testing.T) {
			c := c.in(t)
			doors := []door{c.libraryDoor(), c.cliDoor(), c.socketDoor()}
			for i, in := range doors {
				out := doors[(i+1)%len(doors)]
				in.put(record.key, record.value)
				got := out.get(record.key)
				require.True(t, got != nil && bytes.Equal(record.value, got), "from %s to %s: %.60q", in.name, out.name, got)
				c.requireHeld(records{record.key: record.value})

				in.del(record.key)
				require.Nil(t, out.get(record.key), "from %s to %s", in.name, out.name)
			}
		})
	}
}

func TestEachKeyIsOnExactlyItsPrimaryAndSuccessor(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{
		MasterFlags: []string{neverEvict, patient},
		Slaves: []harness.SlaveConfig{
			{Flags: []string{"--id=2305843009213693952"}},
			{Flags: []string{"--id=0x7000000000000000"}},
			{Flags: []string{"--id=11529215046068469760"}},
			{Flags: []string{"--id=-2305843009213693952"}},
		},
	})
	for i, id := range []uint64{0x2 << 60, 0x7 << 60, 0xa << 60, 0xe << 60} {
		require.Equal(t, id, uint64(c.Slaves[i].ID))
	}
	want := c.write(numbered("key", 400))
	c.write(want.revise(50))
	c.write(records{"\x00": {0}})
	want["\x00"] = []byte{0}
	c.requireHeld(want)

	for _, primary := range c.Slaves {
		key := c.keyOn(primary, "key")
		require.Equal(t, c.successors(2)(key), c.locate(key))
	}
}

func TestASlaveHoldsTheHashThatEqualsItsID(t *testing.T) {
	t.Parallel()
	c := start(t, harness.Config{MasterFlags: []string{neverEvict, patient}, Slaves: named("Ananas", "Banana", "Citronella")})
	require.Equal(t, c.Slaves[1], c.locate("Banana")[0])
	c.requireHeld(c.write(records{"Ananas": {1}, "Banana": {2}, "Citronella": {3}}))
}

func TestLimitsFollowTheirFlags(t *testing.T) {
	t.Parallel()
	c := startSteady(t, 2, "--max-key-size=8", "--max-value-size=1KiB")
	want := c.write(records{"12345678": noise(1024)})
	require.ErrorIs(t, c.kv.Put(t.Context(), "123456789", []byte("v")), client.ErrTooLarge)
	require.ErrorIs(t, c.kv.Put(t.Context(), "12345678", noise(1025)), client.ErrTooLarge)
	c.requireHeld(want)
}

// locate asks the master for a key's replicas.
func (c *cluster) locate(key string) (replicas []*harness.Slave) {
	c.t.Helper()
	location, err := c.kv.Locate(c.t.Context(), key)
	require.NoError(c.t, err)
	require.Equal(c.t, harness.Hash(key), location.Hash)
	for _, id := range location.Replicas {
		for _, slave := range c.Slaves {
			if slave.ID == id {
				replicas = append(replicas, slave)
			}
		}
	}
	require.Len(c.t, replicas, len(location.Replicas), "a replica of %q is no running slave", key)
	return replicas
}

func named(names ...string) []harness.SlaveConfig {
	slaves := make([]harness.SlaveConfig, len(names))
	for i, name := range names {
		slaves[i].Flags = []string{"--name", name}
	}
	return slaves
}
