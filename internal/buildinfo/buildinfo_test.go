package buildinfo

import (
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheLinkersVersionOutranksTheModules(t *testing.T) {
	built := func(v string) *debug.BuildInfo { return &debug.BuildInfo{Main: debug.Module{Version: v}} }

	assert.Equal(t, "v2.0.0", choose("v2.0.0", built("v1.0.0")))
	assert.Equal(t, "v1.0.0", choose("", built("v1.0.0")))
	assert.Equal(t, "devel", choose("", built("(devel)")))
	assert.Equal(t, "devel", choose("", built("")))
	assert.Equal(t, "devel", choose("", nil))
}
