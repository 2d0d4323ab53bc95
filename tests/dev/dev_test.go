package dev

import (
	"context"
	"fmt"
	"maps"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
	"github.com/tandemkv/tandem/tests/internal/harness/harnesstest"
)

func TestTheSuggestedCommandWorksAndItsDataIsThereNextTime(t *testing.T) {
	sandbox := harnesstest.Sandbox(t)
	dev := start(t, sandbox)
	assert.Equal(t, []string{"master", "slave1", "slave2", "slave3"}, slices.Sorted(maps.Keys(dev.servers)))
	result, err := sandbox.Run(t.Context(), harness.Command{Program: dev.try[0], Args: dev.try[1:]})
	require.NoError(t, err)
	require.Equal(t, harness.Result{}, result)

	first := dev.servers
	require.NoError(t, dev.Stop(t.Context()))
	dev.start(t)
	value, err := dev.client(t).Get(t.Context(), "greeting")
	require.NoError(t, err)
	assert.Equal(t, "hello", string(value))
	assert.Equal(t, first["slave2"].id(t), dev.servers["slave2"].id(t))
}

func TestThePrintedHTTPAddressAnswers(t *testing.T) {
	dev := start(t, harnesstest.Sandbox(t), "--slaves", "1")
	resp, err := http.Get(regexp.MustCompile(`http://\S+/`).FindString(dev.Output()) + "v1/status")
	require.NoError(t, err)
	defer resp.Body.Close()
	assert.Equal(t, http.StatusOK, resp.StatusCode)
}

func TestNoServerOutlivesDev(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGKILL} {
		t.Run(signal.String(), func(t *testing.T) {
			dev := start(t, harnesstest.Sandbox(t), "--slaves", "2")
			require.Len(t, dev.servers, 3)
			require.NoError(t, dev.Signal(signal))
			if err := dev.Wait(t.Context()); signal != syscall.SIGKILL {
				require.NoError(t, err)
				for name, server := range dev.servers {
					assert.True(t, server.gone(), "dev did not wait for %s", name)
				}
			}
			for _, server := range dev.servers {
				awaitGone(t, server)
			}
		})
	}
}

func TestAServerThatIsKilledOrStoppedComesBack(t *testing.T) {
	dev := start(t, harnesstest.Sandbox(t))
	kv := dev.client(t)
	for _, blow := range []struct {
		server string
		signal syscall.Signal
	}{{"slave1", syscall.SIGKILL}, {"slave2", syscall.SIGTERM}, {"master", syscall.SIGKILL}} {
		require.NoError(t, syscall.Kill(dev.servers[blow.server].pid, blow.signal))
		require.NoError(t, harness.Until(t.Context(), func(context.Context) error {
			if strings.Count(dev.Output(), blow.server+" started") < 2 {
				return fmt.Errorf("%s has not been restarted", blow.server)
			}
			return nil
		}))
		awaitHealthy(t, kv, 3)
	}
}

func TestASlaveThatLeavesStaysAway(t *testing.T) {
	dev := start(t, harnesstest.Sandbox(t), "--slaves", "3")
	require.NoError(t, dev.client(t).Leave(t.Context(), dev.servers["slave2"].id(t), nil))
	_, err := dev.WaitForLine(t.Context(), "slave2 has left the ring")
	require.NoError(t, err)
	require.NoError(t, dev.Stop(t.Context()))
	assert.Equal(t, 1, strings.Count(dev.Output(), "slave2 started"))

	dev.start(t)
	assert.Equal(t, []string{"master", "slave1", "slave3"}, slices.Sorted(maps.Keys(dev.servers)))
}

func TestJoinAddsSlavesFromTheSameDirectoryAndEndsWhenTheyHaveLeft(t *testing.T) {
	sandbox := harnesstest.Sandbox(t)
	dev := start(t, sandbox, "--slaves", "2")
	kv, registration := dev.client(t), dev.servers["master"].detail
	require.NoError(t, kv.Put(t.Context(), "key", []byte("value")))

	two := start(t, sandbox, "--join", registration, "--slaves", "2")
	one := start(t, sandbox, "--join", registration, "--slaves", "1")
	assert.Equal(t, []string{"slave1", "slave2"}, slices.Sorted(maps.Keys(two.servers)))
	assert.Contains(t, two.try, dev.servers["master"].addr)
	awaitHealthy(t, kv, 5)

	require.NoError(t, kv.Leave(t.Context(), one.servers["slave1"].id(t), nil))
	require.NoError(t, one.Wait(t.Context()))
	awaitHealthy(t, kv, 4)
}

func TestALoneSlaveTakesWritesWithinTheGivenLimits(t *testing.T) {
	kv := start(t, harnesstest.Sandbox(t), "--slaves", "1", "--max-value-size", "5MiB").client(t)
	require.NoError(t, kv.Put(t.Context(), "key", make([]byte, 5<<20)))
	assert.ErrorIs(t, kv.Put(t.Context(), "key", make([]byte, 5<<20+1)), client.ErrTooLarge)
}

func TestAPortInUseEndsDevWithOneLine(t *testing.T) {
	sandbox := harnesstest.Sandbox(t)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer taken.Close()
	result, err := sandbox.Run(t.Context(), harness.Command{
		Program: sandbox.Tandem,
		Args:    []string{"dev", "--listen", taken.Addr().String(), "--registration", "127.0.0.1:0", "--http", "off", "--redis", "off"},
	})
	require.NoError(t, err)
	assert.Equal(t, 1, result.Status)
	assert.Contains(t, result.Stderr, taken.Addr().String())
	assert.Equal(t, 1, strings.Count(result.Stderr, "\n"), result.Stderr)
}
