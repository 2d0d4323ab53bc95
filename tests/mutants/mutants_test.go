package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEveryMutantStillFitsTheCode(t *testing.T) {
	for _, m := range mutants {
		_, err := m.apply("../..")
		assert.NoError(t, err, m.name)
	}
}

func TestEveryDocumentedRuleHasAMutant(t *testing.T) {
	page, err := os.ReadFile("../../docs/architecture.md")
	require.NoError(t, err)
	_, rules, _ := strings.Cut(string(page), "\n## The rules")
	rules, _, _ = strings.Cut(rules, "\n## ")

	documented, broken := map[string]bool{}, map[string]bool{}
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)` ").FindAllStringSubmatch(rules, -1) {
		documented[row[1]] = true
	}
	for _, m := range mutants {
		rule, _, _ := strings.Cut(m.name, "/")
		broken[rule] = true
	}
	assert.Equal(t, documented, broken)
}
