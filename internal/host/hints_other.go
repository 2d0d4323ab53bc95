//go:build !linux

package host

import "os"

// RelaxTimers has an effect only on Linux.
func RelaxTimers() {}

// ReadAhead has an effect only on Linux.
func ReadAhead(*os.File, int64, int) {}
