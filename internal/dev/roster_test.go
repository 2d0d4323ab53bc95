package dev

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/internal/kv"
)

const someMaster = "127.0.0.1:1" // never dialled

func open(t *testing.T, config Config) *roster {
	t.Helper()
	r, err := openRoster(config)
	require.NoError(t, err)
	t.Cleanup(r.close)
	return r
}

func names(r *roster) (names []string) {
	for _, e := range r.staying() {
		names = append(names, e.Name)
	}
	return names
}

func TestFoundersHaveEqualSharesOfTheRing(t *testing.T) {
	for n := 2; n <= 9; n++ {
		founders := open(t, Config{Dir: t.TempDir(), Slaves: n}).staying()
		require.Len(t, founders, n)
		for i, e := range founders {
			share := *founders[(i+1)%n].ID - *e.ID
			assert.InEpsilon(t, (1<<64)/float64(n), float64(share), 1e-9)
		}
	}
}

func TestLaterSlavesLeaveTheirIDsToTheMaster(t *testing.T) {
	dir := t.TempDir()
	first := open(t, Config{Dir: dir})
	first.close()
	second := open(t, Config{Dir: dir, Slaves: defaultSlaves + 1})
	assert.Equal(t, append(first.staying(), entry{Name: "slave4"}), second.staying())

	joining := open(t, Config{Dir: dir, Slaves: 1, Join: someMaster})
	assert.Equal(t, []entry{{Name: "slave1"}}, joining.staying())
}

func TestADirectoryKeepsItsSlavesUnlessMoreAreAskedFor(t *testing.T) {
	dir := t.TempDir()
	for _, asked := range []int{2, 0, 1} {
		r := open(t, Config{Dir: dir, Slaves: asked})
		assert.Equal(t, []string{"slave1", "slave2"}, names(r))
		r.close()
	}
}

func TestASlaveThatLeftIsNeitherStartedAgainNorReplaced(t *testing.T) {
	config := Config{Dir: t.TempDir(), Slaves: 3}
	r := open(t, config)
	require.NoError(t, r.markLeft("slave2"))
	r.close()
	assert.Equal(t, []string{"slave1", "slave3"}, names(open(t, config)))
}

func TestJoiningRunsTakeTheFirstDirectoryThatIsNeitherInUseNorSpent(t *testing.T) {
	config := Config{Dir: t.TempDir(), Slaves: 1, Join: someMaster}
	first, second := open(t, config), open(t, config)
	assert.Equal(t, filepath.Join(config.Dir, "join1"), first.dir)
	assert.Equal(t, filepath.Join(config.Dir, "join2"), second.dir)

	require.NoError(t, first.markLeft("slave1"))
	first.close()
	second.close()
	assert.Equal(t, second.dir, open(t, config).dir)
}

func TestADirectoryInUseIsRefused(t *testing.T) {
	config := Config{Dir: t.TempDir()}
	open(t, config)
	_, err := openRoster(config)
	assert.ErrorContains(t, err, "in use by another process")
}

func TestADamagedRosterIsNotTakenForABlankOne(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "roster"), []byte("rubbish"), 0o600))
	_, err := openRoster(Config{Dir: dir})
	assert.ErrorIs(t, err, kv.ErrCorrupt)
}
