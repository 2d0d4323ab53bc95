package master

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/link"
	"github.com/tandemkv/tandem/internal/ring"
	"github.com/tandemkv/tandem/internal/simdisk"
	"github.com/tandemkv/tandem/kvmessage"
	"github.com/tandemkv/tandem/master/internal/peer"
	"github.com/tandemkv/tandem/master/internal/roster"
)

func TestBadSettingIsRefusedByItsFlag(t *testing.T) {
	for flag, spoil := range map[string]func(*Config){
		"--replicas":       func(c *Config) { c.Replicas = ring.MaxReplicas + 1 },
		"--placement":      func(c *Config) { c.Placement = "random" },
		"--min-slaves":     func(c *Config) { c.MinSlaves = -1 },
		"--cache-size":     func(c *Config) { c.CacheSize = -1 },
		"--fail-after":     func(c *Config) { c.FailAfter = time.Millisecond },
		"--op-timeout":     func(c *Config) { c.OpTimeout = 0 },
		"--peers":          func(c *Config) { c.PeerName, c.Peers = "m1", map[string]string{"m1": "db1:1", "m2": "db1:1"} },
		"--peer-name":      func(c *Config) { c.Peers = map[string]string{"m1": "db1:1"} },
		"--listen":         func(c *Config) { c.PeerName, c.Peers = "m1", map[string]string{"m1": "db1:1"} },
		"--max-key-size":   func(c *Config) { c.MaxKeySize = 0 },
		"--max-value-size": func(c *Config) { c.MaxValueSize = 16 << 20 },
	} {
		cfg := DefaultConfig()
		spoil(&cfg)
		require.ErrorContains(t, cfg.complete(), flag)
	}
}

func TestRegistrationIsAnIDAndAnAddress(t *testing.T) {
	for text, want := range map[string]kvmessage.SlaveID{"42@host:1": 42, "-1@host:1": 1<<64 - 1, "0x10@[::1]:65535": 16} {
		id, _, ok := parseRegistration(&kvmessage.KVMessage{Type: kvmessage.Register, Message: text})
		require.True(t, ok, text)
		require.Equal(t, want, *id)
	}
	for _, text := range []string{"", "host:1", "@host:1", "x@host:1", "1@host", "1@:1", "1@host:0", "1@host:65536", "18446744073709551616@host:1"} {
		_, _, ok := parseRegistration(&kvmessage.KVMessage{Type: kvmessage.Register, Message: text})
		require.False(t, ok, text)
	}
	id, addr, ok := parseRegistration(&kvmessage.KVMessage{Type: link.Join, Message: "host:1"})
	require.True(t, ok)
	require.Nil(t, id)
	require.Equal(t, "host:1", addr)
}

func TestClusterIsUnavailableWhileAnyRangeCannotTakeWrites(t *testing.T) {
	cfg, stored := configOn(t, simdisk.New(0, "")), storedState()
	require.NoError(t, cfg.save(stored))
	l, err := startAlone(cfg)
	require.NoError(t, err)
	at := &roster.Snapshot{Ring: stored.Ring, Sessions: map[uint64]*peer.Session{stored.Ring.Members[1].ID: {}}}

	require.Equal(t, "slave 42 is down", l.unavailability(at))
	at.Unfit = map[uint64]string{42: "why"}
	require.Equal(t, "slave 42: why", l.unavailability(at))
	at.Unfit, at.Sessions[42] = nil, &peer.Session{}
	require.Contains(t, l.unavailability(at), "has just started")
	l.ledger.Recover(nil)
	require.Empty(t, l.unavailability(at))

	at.Ring.Ranges[0].Replicas[1].InSync = false
	require.Contains(t, l.unavailability(at), "lost its last copy")
	l.policy.MinSlaves = 3
	require.Contains(t, l.unavailability(at), "2 of the 3 slaves")
}
