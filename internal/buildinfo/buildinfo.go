// Package buildinfo says which build of Tandem is running.
package buildinfo

import "runtime/debug"

// version is set by a release build:
//
//	go build -ldflags "-X github.com/tandemkv/tandem/internal/buildinfo.version=v1.2.3"
var version string

// Version returns the version that the linker was given, or else the one that
// Go derived from the repository, or else "devel".
func Version() string {
	info, _ := debug.ReadBuildInfo()
	return choose(version, info)
}

func choose(linked string, info *debug.BuildInfo) string {
	switch {
	case linked != "":
		return linked
	case info == nil, info.Main.Version == "", info.Main.Version == "(devel)":
		return "devel"
	}
	return info.Main.Version
}
