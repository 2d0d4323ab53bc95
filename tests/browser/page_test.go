// Package browser tests the console in Chromium, against the real binaries on loopback.
package browser

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/client"
	"github.com/tandemkv/tandem/tests/internal/harness"
	"github.com/tandemkv/tandem/tests/internal/harness/harnesstest"
)

func TestMain(m *testing.M) { harnesstest.Main(m) }

// page is the console of a cluster of its own, in a browser of its own.
type page struct {
	*harness.Cluster
	t      *testing.T
	tab    context.Context
	client *client.KVClient
}

// open shows the console of a healthy cluster. An uncaught exception, or anything that the
// page's security policy has to block, fails the test.
func open(t *testing.T, slaves []harness.SlaveConfig, masterFlags ...string) *page {
	t.Helper()
	p := launch(t, harness.Config{Slaves: slaves, MasterFlags: masterFlags})
	p.do(chromedp.Navigate("http://" + p.Master.HTTP))
	p.sees("#health", "Healthy")
	return p
}

// launch starts a cluster, and a browser that has no page yet.
func launch(t *testing.T, config harness.Config) *page {
	t.Helper()
	p := &page{t: t, Cluster: harnesstest.Cluster(t, config)}
	var err error
	p.client, err = p.NewClient(p.Master.Addr)
	require.NoError(t, err)

	// Chromium's sandbox does not start as root. No name resolves, so it stays on loopback.
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.NoSandbox, chromedp.WindowSize(1280, 1000),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if config.Secure { // Chromium has no flag for another authority
		options = append(options, chromedp.IgnoreCertErrors)
	}
	browser, quit := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(quit)
	tab, closeTab := chromedp.NewContext(browser)
	t.Cleanup(closeTab)
	p.tab = tab
	require.NoError(t, chromedp.Do(tab), "these tests need Chromium or Chrome on the PATH")

	messages, done := chromedp.Console(tab), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			// A refusal by the master is logged too, and many are meant.
			if err == nil && !strings.HasPrefix(m.Text, "Failed to load resource") {
				t.Errorf("the browser logged: %s", m.Text)
			}
		}
	}()
	t.Cleanup(func() { closeTab(); <-done })
	return p
}

func (p *page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.tab, harness.Patience)
	defer cancel()
	require.NoError(p.t, chromedp.Do(ctx, steps...))
}

func (p *page) click(selector string) {
	p.t.Helper()
	p.do(chromedp.Click(chromedp.CSS(selector)))
}

// fill replaces a field's text, as pasting does.
func (p *page) fill(selector, text string) {
	p.t.Helper()
	p.do(chromedp.Evaluate[chromedp.Void](fmt.Sprintf("{ const e = document.querySelector(%q); e.focus(); e.select() }", selector)))
	_, err := chromedp.Call(p.tab, input.InsertText, input.InsertTextParams{Text: text})
	require.NoError(p.t, err)
}

// until waits for check to accept a property of the visible elements that match.
func (p *page) until(selector, property string, check func([]string) bool, wanted any) {
	p.t.Helper()
	script := fmt.Sprintf("[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => String(e.%s))", selector, property)
	require.NoError(p.t, harness.Until(p.tab, func(ctx context.Context) error {
		got, err := chromedp.Run(ctx, chromedp.Evaluate[[]string](script))
		if err == nil && !check(got) {
			err = fmt.Errorf("the %s of %s is %.200q, and not %.200q", property, selector, got, wanted)
		}
		return err
	}))
}

// has waits until the elements that match have exactly these values of a property.
func (p *page) has(selector, property string, want ...string) {
	p.t.Helper()
	p.until(selector, property, func(got []string) bool { return slices.Equal(got, want) }, want)
}

// sees waits until an element that matches contains text.
func (p *page) sees(selector, text string) {
	p.t.Helper()
	p.until(selector, "textContent", func(got []string) bool { return strings.Contains(strings.Join(got, "\n"), text) }, text)
}

// press clicks one of the editor's buttons, and waits for what the editor then says.
func (p *page) press(button, note string) {
	p.t.Helper()
	p.click(button)
	p.sees("#editor-note", note)
}

func (p *page) lookUp(key string) {
	p.t.Helper()
	p.fill("#key", key)
	p.press("#load", "Loaded")
}

func (p *page) store(key, value string) {
	p.t.Helper()
	p.fill("#key", key)
	p.fill("#value", value)
	p.press("#save", "Saved")
}

func (p *page) put(key, value string, options ...client.WriteOption) {
	p.t.Helper()
	require.NoError(p.t, p.client.Put(p.t.Context(), key, []byte(value), options...))
}

// holds checks what the cluster has under a key.
func (p *page) holds(key, value string) client.Record {
	p.t.Helper()
	record, err := p.client.GetRecord(p.t.Context(), key)
	require.NoError(p.t, err, "%q", key)
	require.Equal(p.t, value, string(record.Value), "%q", key)
	return record
}

func ids(slaves ...*harness.Slave) (ids []string) {
	for _, slave := range slaves {
		ids = append(ids, slave.ID.String())
	}
	return ids
}
