package ring

import (
	"flag"
	"testing"
)

// TestMain fixes the seed of the properties. Explore with -rapid.seed=0.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}
