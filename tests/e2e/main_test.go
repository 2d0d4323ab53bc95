// Package e2e tests Tandem as its users meet it: the real binaries, on loopback.
//
// Expected texts and places are spelled out here, and not taken from the
// product's constants, so that a change to the contract fails a test.
package e2e

import (
	"testing"

	"github.com/tandemkv/tandem/tests/internal/harness/harnesstest"
)

func TestMain(m *testing.M) { harnesstest.Main(m) }
