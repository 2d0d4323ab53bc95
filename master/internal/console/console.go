// Package console holds the web console: static files that use only the master's public HTTP routes.
package console

import (
	"embed"
	"io/fs"
)

//go:embed static
var embedded embed.FS

// Files has index.html at its root. The page is served at /, and asks for the others as console/NAME.
var Files, _ = fs.Sub(embedded, "static") // Sub fails only on a malformed name.
