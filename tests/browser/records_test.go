package browser

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
)

func TestRecords(t *testing.T) {
	t.Parallel()
	shared := open(t, harness.EvenlySpaced(2))
	for _, rule := range []struct {
		name  string
		check func(*page)
	}{
		{"markup stays text", markupStaysText},
		{"a key that a URL would change stays itself", awkwardKeysStayThemselves},
		{"a save is conditional and keeps the expiry", saveIsConditional},
		{"a delete is conditional", deleteIsConditional},
		{"a value that editing would change is only previewed", oddValuesArePreviewed},
		{"pages and records are reached by keys that are not text", bytesAreBrowsed},
	} {
		t.Run(rule.name, func(t *testing.T) {
			p := *shared
			p.t = t
			rule.check(&p)
		})
	}
}

func markupStaysText(p *page) {
	const key = `<img class="planted" src="x" onerror="document.title='ran'">`
	const value = `</textarea><script class="planted">document.title='ran'</script>&amp;`
	p.store(key, value)
	p.holds(key, value)
	p.has("#place code", "textContent", key)
	p.sees("#keys", key)

	p.fill("#value", "a draft")
	p.put(key, value)
	p.press("#save", "Conflict")
	p.has("#theirs", "textContent", value)
	p.press("#keys button", "Loaded")
	p.has("#value", "value", value)
	p.click("#delete")
	p.has("#confirm-text", "textContent", key)
	p.has("html", `querySelectorAll(".planted").length`, "0")
	p.has("html", "ownerDocument.title", "Tandem")
	p.press("#confirm-yes", "Deleted")
}

func awkwardKeysStayThemselves(p *page) {
	keys := []string{".", "..", "a/../b", "b", "/", "%2e", "a?b#c", " a+b ", "ключ🔑"}
	for _, key := range keys {
		p.store(key, "of "+key)
	}
	for _, key := range keys {
		p.holds(key, "of "+key)
	}
	p.lookUp(".")
	p.has("#value", "value", "of .")
}

func saveIsConditional(p *page) {
	p.put("lease", "first", client.WithTTL(time.Hour))
	expires := p.holds("lease", "first").Expires
	p.fill("#key", "lease")
	p.fill("#value", "unseen")
	p.press("#save", "exists already")

	p.lookUp("lease")
	p.sees("#record-facts", "expires")
	p.fill("#value", "second")
	p.press("#save", "Saved")
	saved := p.holds("lease", "second")
	require.Equal(p.t, expires, saved.Expires)
	p.sees("#record-facts", fmt.Sprint("version ", saved.Version))

	p.put("lease", "theirs")
	p.fill("#value", "mine")
	p.press("#save", "has changed since it was loaded")
	p.holds("lease", "theirs")
	p.press("#overwrite", "Saved")
	require.Zero(p.t, p.holds("lease", "mine").Expires)

	p.fill("#ttl", "2h")
	p.press("#save", "Saved")
	require.True(p.t, p.holds("lease", "mine").Expires.After(expires))
}

func deleteIsConditional(p *page) {
	p.store("doomed", "first")
	p.put("doomed", "second")
	p.click("#delete")
	p.press("#confirm-yes", "Nothing was deleted")
	p.holds("doomed", "second")

	p.lookUp("doomed")
	p.click("#delete")
	p.press("#confirm-yes", "Deleted")
	_, err := p.client.Get(p.t.Context(), "doomed")
	require.ErrorIs(p.t, err, client.ErrNotFound)
}

func oddValuesArePreviewed(p *page) {
	for _, odd := range []struct{ value, start, reason string }{
		{"\x89PNG\x00", "00  89 50 4e 47 00", "Binary"},
		{strings.Repeat("long ", 600_000), "long long", "Too large"},
		{"one\r\ntwo", "one", "carriage returns"},
	} {
		p.put("odd", odd.value)
		p.lookUp("odd")
		p.sees("#preview", odd.reason)
		p.has("#value", fmt.Sprintf("value.startsWith(%q)", odd.start), "true")
		p.has("#save", "disabled", "true")
	}
	p.click("#replace")
	p.fill("#value", "plain")
	p.press("#save", "Saved")
	p.holds("odd", "plain")
}

func bytesAreBrowsed(p *page) {
	var spelled []string
	for i := range byte(12) {
		p.put(string([]byte{'r', ':', 0xf0 + i}), "raw")
		spelled = append(spelled, fmt.Sprintf(`r:\x%x`, 0xf0+i))
	}
	p.fill("#prefix", "r:")
	p.click("#list")
	p.has("#keys code", "textContent", spelled[:10]...)
	p.click("#next")
	p.has("#keys code", "textContent", spelled[10:]...)
	p.has("#next", "disabled", "true")

	p.press("#keys button", "shown with escapes")
	p.fill("#value", "edited")
	p.press("#save", "Saved")
	p.holds("r:\xfa", "edited")
	p.click("#previous")
	p.has("#keys code", "textContent", spelled[:10]...)
}
