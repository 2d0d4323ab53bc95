package httpdoor

import (
	"cmp"
	"context"
	"io/fs"
	"mime"
	"net/http"
	"path"

	"github.com/tandemkv/tandem/master/internal/console"
)

// consolePolicy lets the page load only from this port. Values are served here too, but
// under a type that a browser takes neither for a script nor for a style sheet.
const consolePolicy = "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"

func (c *call) console(context.Context) (reply, error) {
	name := cmp.Or(c.rest, "index.html")
	body, err := fs.ReadFile(console.Files, name)
	if err != nil {
		return reply{}, fault(http.StatusNotFound, "the console has no such file")
	}
	kind := cmp.Or(mime.TypeByExtension(path.Ext(name)), "application/octet-stream")
	return reply{status: http.StatusOK, body: body}.with("Content-Type", kind).with("Content-Security-Policy", consolePolicy), c.room.take(len(body))
}
