package browser

import (
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tandemkv/tandem/tests/internal/harness"
)

func TestSecuredConsoleAsksForATokenAndKeepsToItsRole(t *testing.T) {
	t.Parallel()
	p := launch(t, harness.Config{Slaves: harness.EvenlySpaced(2), Secure: true})
	signIn := func(token string) {
		p.has("#sign-in", "open", "true")
		p.fill("#token", token)
		p.click("#enter")
	}
	p.do(chromedp.Navigate("https://" + p.Master.HTTP))
	signIn("not-one-of-the-tokens")
	p.sees("#sign-in-note", "unknown")

	signIn(p.Security.Tokens["reader"])
	p.sees("#health", "Healthy")
	p.fill("#key", "k")
	p.press("#save", "needs the role writer")

	p.click("#sign-out")
	signIn(p.Security.Tokens["writer"])
	p.sees("#health", "Healthy")
	p.store("k", "v")
	p.holds("k", "v")
}
