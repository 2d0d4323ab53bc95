package browser

import (
	"fmt"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

func TestPageFollowsTheClusterThroughFailures(t *testing.T) {
	t.Parallel()
	// With as many replicas as slaves, the cluster stays degraded until the slave is back.
	p := open(t, harness.EvenlySpaced(3), "--replicas", "3")
	p.store("greeting", "hello")
	replicas := p.Ring("greeting")
	p.has("#place .chip", "dataset.id", ids(replicas...)...)

	replicas[0].Kill()
	p.sees("#health", "Degraded")
	p.sees("#facts", "2 of 2")
	p.has("#place .chip", "dataset.id", ids(replicas[1:]...)...)
	p.has(`#events [data-kind="evict"] .chip`, "dataset.id", ids(replicas[0])...)

	require.NoError(t, replicas[0].Start(t.Context()))
	p.sees("#health", "Healthy")
	p.has("#slaves .badge", "textContent", "ready", "ready", "ready")
	p.has("#place .chip", "dataset.id", ids(replicas...)...)

	p.Master.Kill()
	p.sees("#lost", "Lost the master")
	p.sees("#health", "Disconnected")
	p.press("#save", "outcome unknown")

	require.NoError(t, p.Master.Start(t.Context()))
	p.sees("#health", "Healthy")
	p.has("#lost", "id")
}

func TestSlaveAbortsOnRequestAndLeavesOnlyAfterAConfirmation(t *testing.T) {
	t.Parallel()
	p := open(t, harness.EvenlySpaced(3))
	primary := p.Ring("k")[0]
	row := fmt.Sprintf(`#slaves li[data-id="%s"] `, primary.ID)

	p.click(row + ".leave")
	p.has("#confirm", "open", "true")
	p.do(chromedp.KeyEvent(kb.Enter)) // Cancel has the focus
	p.has("#confirm", "open")

	p.click(row + ".ignore")
	p.sees("#slaves-note", "will vote to abort")
	p.fill("#key", "k")
	p.click("#save")
	p.has("#editor-note", "dataset.tone", "bad")
	p.sees("#events", "a write was not acknowledged: slave")
	p.has("#slaves .badge", "textContent", "ready", "ready", "ready")

	p.click(row + ".leave")
	p.click("#confirm-yes")
	require.NoError(t, primary.Wait(t.Context()))
	p.has("#slaves li", "dataset.id", ids(slices.DeleteFunc(slices.Clone(p.Slaves), func(s *harness.Slave) bool { return s == primary })...)...)

	p.click("#slaves .leave")
	p.click("#confirm-yes")
	p.sees("#slaves-note", "too few slaves would remain")
}

func TestKeyboardStoresAKeyAtPhoneWidthAndThePageShowsItsReplicasAndItsCost(t *testing.T) {
	t.Parallel()
	p := open(t, harness.EvenlySpaced(4))
	p.sees("#throughput dd", "/s") // the charts have a scrape to compare with
	p.do(chromedp.EmulateViewport(360, 740), chromedp.Focus(chromedp.CSS("#key")), chromedp.KeyEvent("fruit\t\tpear\t\t"+kb.Enter))
	p.sees("#editor-note", "Saved")
	p.holds("fruit", "pear")

	for i, slave := range p.Ring("fruit")[:2] {
		p.has(fmt.Sprintf(`#ring .replica[data-id="%s"] .rank`, slave.ID), "textContent", fmt.Sprint(i+1))
	}
	p.has("#ring .replica", "tagName", "g", "g")
	p.has("html", "scrollWidth <= e.clientWidth", "true")
	for _, chart := range []string{"#throughput", "#latency"} {
		p.has(chart+" g:last-child .line", `getAttribute("d").startsWith("M")`, "true")
	}
}
