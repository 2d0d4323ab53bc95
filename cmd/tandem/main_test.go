package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/master"
)

func tandem(t *testing.T, args ...string) (status int, stdout, stderr string) {
	var out, errs strings.Builder
	status = run(t.Context(), args, &out, &errs)
	return status, out.String(), errs.String()
}

func TestWrongUsageGetsOneLineAndStatusTwo(t *testing.T) {
	t.Chdir(t.TempDir())
	for line, complaint := range map[string]string{
		"mastr":                                     "Did you mean this? master",
		"master":                                    `"dir" not set`,
		"master --dir d extra":                      `"extra"`,
		"master --dir d --cache-size lots":          "such as 4096",
		"master --dir d --cache-size -1":            "such as 4096",
		"master --dir d --cache-size 15EiB":         "such as 4096",
		"master --dir d --replicas 0":               "from 1 to 5",
		"master --dir d --replicas 6":               "from 1 to 5",
		"master --dir d --placement random":         "successor, symmetric",
		"master --dir d --webhook-allow 10.0.0/8":   "such as 10.0.0.0/8",
		"master --dir d --peer-name x":              "--peers",
		"master --dir d --fail-after 1ms":           "at least 20ms",
		"master --dir d --max-key-size 17KiB":       "16 KiB",
		"slave --dir d --max-value-size 16MiB":      "15 MiB",
		"slave --dir d --insecure --listen nowhere": "not an address",
		"slave --dir d --routing flood":             "chord or successor",
		"slave --dir d --id banana":                 "64-bit number",
		"slave --dir d --id 1 --name Banana":        "[id name]",
		"slave --dir d --log-level loud":            "debug, info",
		"inspect":                                   "1 arg",
		"dev --slaves 0":                            "from 1 to",
		"dev --join 127.0.0.1:1 --cache-size 1MB":   "--join starts no master",
	} {
		t.Run(line, func(t *testing.T) {
			status, stdout, stderr := tandem(t, strings.Fields(line)...)
			assert.Equal(t, exitUsage, status)
			assert.Empty(t, stdout)
			assert.Contains(t, stderr, complaint)
			assert.Equal(t, 1, strings.Count(stderr, "\n"))
		})
	}
}

func TestAFailureGetsOneLineAndStatusOne(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing")
	status, _, stderr := tandem(t, "inspect", missing)
	assert.Equal(t, exitFailure, status)
	assert.Contains(t, stderr, missing)
	assert.Equal(t, 1, strings.Count(stderr, "\n"))
}

func TestFlagsReachDevsMasterUnchanged(t *testing.T) {
	parse := func(args []string) (master.Config, []string) {
		config := master.DefaultConfig()
		flags := masterFlags(&config)
		require.NoError(t, flags.Parse(args))
		return config, given(flags)
	}
	typed, passed := parse(strings.Fields(
		"--cache-size 1.5GiB --max-key-size 1025 --max-value-size 1MB --replicas 3 --auto-rebalance --fail-after 1.5s --webhook-allow 10.1.2.3/8,::1"))
	assert.EqualValues(t, 3<<29, typed.CacheSize)
	assert.Len(t, passed, 7)
	assert.Contains(t, passed, "--webhook-allow=10.0.0.0/8,::1/128")
	received, _ := parse(passed)
	assert.Equal(t, typed, received)
}

func TestDevAllowsWebhooksToLoopbackUnlessToldOtherwise(t *testing.T) {
	for typed, want := range map[string]string{"": "127.0.0.0/8,::1/128", "--webhook-allow=10.0.0.0/8": "10.0.0.0/8", "--webhook-allow=": ""} {
		flags, defaults := devMasterFlags()
		require.NoError(t, flags.Parse(strings.Fields(typed)))
		config := master.DefaultConfig()
		require.Empty(t, config.WebhookAllow)
		require.NoError(t, masterFlags(&config).Parse(append(defaults, given(flags)...)))
		assert.Equal(t, want, networks{&config.WebhookAllow}.String())
	}
}

func TestEveryExampleIsAValidCommandLine(t *testing.T) {
	root := newRootCommand()
	for _, cmd := range append(root.Commands(), root) {
		require.NotEmpty(t, cmd.Example, cmd.Name())
		for line := range strings.Lines(cmd.Example) {
			target, args, err := newRootCommand().Find(strings.Fields(line)[1:])
			require.NoError(t, err, line)
			require.NoError(t, target.ParseFlags(args), line)
			require.NoError(t, target.ValidateArgs(target.Flags().Args()), line)
			require.NoError(t, target.ValidateRequiredFlags(), line)
		}
	}
}

func TestCompletionOffersAFlagsChoices(t *testing.T) {
	_, stdout, _ := tandem(t, "__complete", "dev", "--placement", "")
	assert.Contains(t, stdout, "successor\nsymmetric\n")
}

func TestVersionIsPrinted(t *testing.T) {
	status, stdout, _ := tandem(t, "--version")
	assert.Zero(t, status)
	assert.Regexp(t, `^tandem version \S+\n$`, stdout)
}
