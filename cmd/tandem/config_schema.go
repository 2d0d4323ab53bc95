package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/pflag"
)

// topLevel names the part of a file above its first table, which every server reads.
const topLevel = ""

type flagsByName map[string]*pflag.Flag

// schema has the keys that each table may hold. Its flags are spares, on which a value can
// be tried: a file is checked whole, whichever server reads it and whatever overrides it.
type schema map[string]flagsByName

func newSchema() schema {
	s := schema{topLevel: {}}
	for _, cmd := range newRootCommand().Commands() {
		if tablesOf[cmd.Name()] == nil {
			continue
		}
		s[cmd.Name()] = flagsByName{}
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if !flag.Hidden && flag.Name != configFlag {
				s[cmd.Name()][flag.Name], s[topLevel][flag.Name] = flag, flag
			}
		})
	}
	return s
}

// unknownKey explains why a table has no such key.
func (s schema) unknownKey(table, key string) error {
	var owners []string
	for _, other := range slices.Sorted(maps.Keys(tablesOf)) {
		if s[other][key] != nil {
			owners = append(owners, "["+other+"]")
		}
	}
	switch {
	case key == configFlag:
		return fmt.Errorf("a file cannot name another: repeat --%s", configFlag)
	case len(owners) > 0:
		return fmt.Errorf("unknown key %q in [%s]: it belongs in %s", key, table, strings.Join(owners, " or "))
	}
	name, _ := nearest(key, s[table])
	return fmt.Errorf("unknown key %q: did you mean %q?", key, name)
}

// misspeltVariables returns a warning for each variable that just misses a flag's name. Others
// pass in silence, since clients and Kubernetes use the prefix too.
func (s schema) misspeltVariables(environ []string) (warnings []string) {
	for _, entry := range environ {
		name, _, _ := strings.Cut(entry, "=")
		rest, ours := strings.CutPrefix(name, variablePrefix)
		if !ours {
			continue
		}
		if flag, edits := nearest(rest, s[topLevel]); name != variable(flag) && edits <= min(2, len(flag)/3) {
			warnings = append(warnings, fmt.Sprintf("%s is ignored: did you mean %s?", name, variable(flag)))
		}
	}
	return warnings
}

// nearest returns the name that takes the fewest edits to reach from word. One that holds the
// word, as cache-size does cache, counts as nearer than any that takes over two.
func nearest[V any](word string, names map[string]V) (name string, edits int) {
	word = strings.ReplaceAll(strings.ToLower(word), "_", "-")
	distance := func(name string) int { return levenshtein.ComputeDistance(word, name) }
	rank := func(name string) int {
		if d := distance(name); d <= 2 || strings.Contains(name, word) {
			return min(d, 3)
		}
		return 4
	}
	name = slices.MinFunc(slices.Sorted(maps.Keys(names)), func(a, b string) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(distance(a), distance(b)))
	})
	return name, distance(name)
}
