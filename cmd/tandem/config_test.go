package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

// inFolder moves the test to a folder that holds 1.toml, 2.toml and so on.
func inFolder(t *testing.T, files ...string) {
	t.Chdir(t.TempDir())
	for i, text := range files {
		require.NoError(t, os.WriteFile(fmt.Sprint(i+1, ".toml"), []byte(text), 0o600))
	}
}

// configured returns the flags with which a command line would start its server.
func configured(t *testing.T, line string) map[string]string {
	root, values := newRootCommand(), map[string]string{}
	cmd, _, err := root.Find(strings.Fields(line))
	require.NoError(t, err)
	cmd.RunE = func(*cobra.Command, []string) error {
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if flag.Changed && flag.Name != configFlag {
				values[flag.Name] = flag.Value.String()
			}
		})
		return nil
	}
	root.SetArgs(strings.Fields(line))
	require.NoError(t, root.Execute())
	return values
}

func TestFlagsOverrideVariablesAndThoseLaterAndEarlierFiles(t *testing.T) {
	inFolder(t,
		"[slave]\ndir = 'one'\nname = 'one'\nlisten = 'one'\nhttp = 'one'\nmaster = ['a', 'b']",
		"name = 'two'\nlisten = 'two'\nhttp = 'two'\nmaster = ['c', 'd']")
	t.Setenv("TANDEM_NAME", "")
	t.Setenv("TANDEM_LISTEN", "variable")
	t.Setenv("TANDEM_HTTP", "variable")
	want := map[string]string{"dir": "one", "name": "two", "listen": "variable", "http": "flag", "master": "[c,d]"}
	t.Setenv("TANDEM_CONFIG", "missing.toml")
	assert.Equal(t, want, configured(t, "slave --http flag --config 1.toml --config 2.toml"))
	t.Setenv("TANDEM_CONFIG", "1.toml:2.toml")
	assert.Equal(t, want, configured(t, "slave --http flag"))
}

func TestOneFileServesEveryServer(t *testing.T) {
	inFolder(t, `
dir = "top"
replicas = 3
[master]
dir = "m"
cache-size = 1_048_576
[master.peers]
m1 = "a:1"
m2 = "b:1"
[slave]
dir = "s"
id = 0xff
[recover]
lost = [1, "18446744073709551615"]`)
	for command, want := range map[string]map[string]string{
		"master":  {"dir": "m", "replicas": "3", "cache-size": "1MiB", "peers": "m1=a:1,m2=b:1"},
		"slave":   {"dir": "s", "id": "255"},
		"dev":     {"dir": "top", "replicas": "3"},
		"recover": {"dir": "m", "lost": "1,18446744073709551615"},
	} {
		assert.Equal(t, want, configured(t, command+" --config 1.toml"), command)
	}
}

func TestAStrongerSettingDisplacesItsRival(t *testing.T) {
	inFolder(t, "dir = 'd'\nname = 'Banana'")
	assert.Equal(t, map[string]string{"dir": "d", "id": "7"}, configured(t, "slave --config 1.toml --id 7"))
}

func TestASwitchCanBeTurnedOffAgain(t *testing.T) {
	inFolder(t, "auto-rebalance = true", "auto-rebalance = false")
	assert.Equal(t, map[string]string{"auto-rebalance": "true"}, configured(t, "dev --config 1.toml"))
	assert.Empty(t, configured(t, "dev --config 1.toml --config 2.toml"))
}

func TestDevsVariablesDoNotReachItsChildren(t *testing.T) {
	t.Setenv("TANDEM_LISTEN", "127.0.0.1:1")
	t.Setenv("TANDEM_CONFIG", "missing.toml")
	assert.Equal(t, map[string]string{"dev-child": "slave1", "dir": "d"}, configured(t, "slave --dev-child slave1 --dir d"))
}

func TestDevJoinsDespiteAMastersVariables(t *testing.T) {
	t.Setenv("TANDEM_REPLICAS", "3")
	assert.Contains(t, configured(t, "dev --join 127.0.0.1:1"), "join")
}

func TestOnlyNearMissesAmongVariablesAreReported(t *testing.T) {
	assert.Equal(t, []string{"TANDEM_REPLICA is ignored: did you mean TANDEM_REPLICAS?"}, newSchema().misspeltVariables([]string{
		"TANDEM_ADDR=a", "TANDEM_TOKEN=t", "TANDEM_CA=c", "TANDEM_CONFIG=c", "TANDEM_PORT=1", "TANDEM_MASTER=m", "TANDEM_REPLICA=3", "DIRS=d",
	}))
}

func TestFilesAreReadAsWindowsSavesThem(t *testing.T) {
	const text = "dir = 'données'\r\n"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	require.NoError(t, err)
	for _, saved := range []string{"\uFEFF" + text, wide} {
		inFolder(t, saved)
		assert.Equal(t, map[string]string{"dir": "données"}, configured(t, "master --config 1.toml"))
	}
}

func TestAWrongFileIsRefusedByLineAndKey(t *testing.T) {
	for text, complaint := range map[string]string{
		"\nreplcias = 3":           `1.toml:2: unknown key "replcias": did you mean "replicas"?`,
		"cache = 0":                `did you mean "cache-size"?`,
		"[slave]\nLog_Level = 'x'": `1.toml:2: unknown key "Log_Level": did you mean "log-level"?`,
		"[slave]\nreplicas = 3":    "it belongs in [dev] or [master]",
		"dev-child = 'x'":          "unknown key",
		"config = '2.toml'":        "repeat --config",
		"[slvae]":                  "1.toml:1: unknown table [slvae]: did you mean [slave]?",
		"[[slave]]":                "single brackets",
		"replicas = '3'":           "1.toml:1: replicas must be a whole number",
		"replicas = 9":             `1.toml:1: replicas cannot be "9": give a number from 1 to 5`,
		"listen = 8080":            "listen must be a string",
		"listen = ['a', 'b']":      "listen must be a string",
		"listen.port = 'a'":        "listen must be a string",
		"master = ['a', 1]":        "master must be a string in quotes, or an array",
		"fail-after = '5'":         "with its unit",
		"dir = 'a'\ndir = 'b'":     "1.toml:2: not valid TOML",
		"\n\ndir = a":              "1.toml:3: not valid TOML",
		"dir =\u00a0'a'":           "column 6 has U+00A0",
		"dir = [\n":                "not valid TOML",
		"\ndir = 'donn\xe9es'":     "1.toml:2: this is not UTF-8",
		"id = 1\nname = 'Banana'":  "1.toml:1: id and 1.toml:2: name exclude each other",
	} {
		inFolder(t, text)
		status, _, stderr := tandem(t, "slave", "--config", "1.toml")
		assert.Equal(t, exitUsage, status, text)
		assert.Contains(t, stderr, complaint)
		assert.Equal(t, 1, strings.Count(stderr, "\n"), text)
	}
}

func TestAServersComplaintNamesTheSetting(t *testing.T) {
	inFolder(t, "dir = 'd'\nfail-after = '1ms'")
	status, _, stderr := tandem(t, "master", "--config", "1.toml")
	assert.Equal(t, exitUsage, status)
	assert.Contains(t, stderr, "(see 1.toml:2: fail-after)")
}

func TestTheShippedFileIsValid(t *testing.T) {
	for _, command := range []string{"master", "slave"} {
		assert.Contains(t, configured(t, command+" --config ../../deploy/tandem.toml"), "secure")
	}
}
