package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// mutant is one edit that breaks a rule. Its name is the rule's, and then what it does.
type mutant struct {
	name, file string
	old, new   string
}

// apply returns the mutated source of the file, in the module at root.
func (m mutant) apply(root string) (string, error) {
	source, err := os.ReadFile(filepath.Join(root, m.file))
	if err != nil {
		return "", err
	}
	if n := strings.Count(string(source), m.old); n != 1 {
		return "", fmt.Errorf("%s has %q in %d places, and must have it in one", m.file, m.old, n)
	}
	return strings.Replace(string(source), m.old, m.new, 1), nil
}
