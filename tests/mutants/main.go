// Command mutants shows that the tests can fail. It breaks one of the rules in
// docs/architecture.md at a time, in a build overlay, and expects a test to notice.
//
//	go run ./tests/mutants [regular expression for the mutants' names]
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

// stage is one run of go test.
type stage []string

// stages returns the tests that may catch a change to file, the quickest first.
func stages(file string) []stage {
	return []stage{
		{"./" + filepath.Dir(file)},
		{"./tests/sim", "-skip", "TestSeeds"},
		{"./slave", "./master/..."},
		{"./tests/sim", "-run", "TestSeeds"},
	}
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "mutants:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	pattern, err := regexp.Compile(strings.Join(args, "|"))
	if err != nil {
		return err
	}
	chosen := slices.DeleteFunc(slices.Clone(mutants), func(m mutant) bool { return !pattern.MatchString(m.name) })
	if len(chosen) == 0 {
		return fmt.Errorf("no mutant is named like %q", pattern)
	}
	dir, err := os.MkdirTemp("", "tandem-mutants")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }() // what is left is only scratch

	var survivors []string
	sound := map[string]bool{} // the stages that are known to pass without a mutant
	for _, m := range chosen {
		began := time.Now()
		catcher, err := hunt(dir, m, sound)
		if err != nil {
			return fmt.Errorf("%s: %w", m.name, err)
		}
		if catcher == "" {
			survivors, catcher = append(survivors, m.name), "SURVIVED"
		}
		fmt.Printf("%-42s %4.0fs  %s\n", m.name, time.Since(began).Seconds(), catcher)
	}
	fmt.Printf("%d of %d mutants caught\n", len(chosen)-len(survivors), len(chosen))
	if len(survivors) > 0 {
		return fmt.Errorf("no test notices %s", strings.Join(survivors, ", "))
	}
	return nil
}

// hunt returns the first test that fails because of m, if any does.
func hunt(dir string, m mutant, sound map[string]bool) (catcher string, err error) {
	overlay, err := writeOverlay(dir, m)
	if err != nil {
		return "", err
	}
	for _, s := range stages(m.file) {
		if catcher, err = s.test(dir, "-overlay", overlay); err != nil {
			return "", err
		}
		if catcher == "" {
			continue
		}
		if name := strings.Join(s, " "); !sound[name] {
			if failing, err := s.test(dir); failing != "" || err != nil {
				return "", errors.Join(fmt.Errorf("%s fails without the mutant too", failing), err)
			}
			sound[name] = true
		}
		break
	}
	return catcher, nil
}

func writeOverlay(dir string, m mutant) (path string, err error) {
	source, err := m.apply(".")
	if err != nil {
		return "", err
	}
	mutated, path := filepath.Join(dir, "mutated.go"), filepath.Join(dir, "overlay.json")
	overlay, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{m.file: mutated}})
	return path, errors.Join(err, os.WriteFile(mutated, []byte(source), 0o600), os.WriteFile(path, overlay, 0o600))
}

var failure = regexp.MustCompile(`(?m)^\s*--- FAIL: (\S+)|^(panic: .{1,60})`)

// test returns the first test that fails. A build that fails is an error, and catches nothing.
func (s stage) test(dir string, flags ...string) (failing string, err error) {
	cmd := exec.Command("go", slices.Concat([]string{"test", "-failfast", "-count=1", "-vet=off"}, flags, s)...)
	// Failed tests keep their evidence in dir, and property tests none in the source tree.
	cmd.Env = append(os.Environ(), "TMPDIR="+dir, "RAPID_NOFAILFILE=true")
	output, err := cmd.CombinedOutput()
	if err == nil {
		return "", nil
	}
	if match := failure.FindSubmatch(output); match != nil {
		return string(match[1]) + string(match[2]), nil
	}
	return "", fmt.Errorf("%w:\n%s", err, output)
}
