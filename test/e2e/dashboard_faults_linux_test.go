package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"

	"foretile/test/rig"
)

func TestDashboardOnAPhoneTellsTheTruthAboutJobsAndOutages(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t)
	p := rig.Serve(t, adminConfig(origin, "")+"upstream: {timeout: 1h}") // or a job that hangs could fail first
	page := openDashboard(t, p, "")
	page.do(chromedp.EmulateViewport(360, 700, chromedp.EmulateMobile))
	page.awaitTiles(".")
	const (
		longJob = "#jobs li:last-child"
		button  = longJob + " button"
	)
	awaitButton := func(label string) {
		t.Helper()
		page.await(fmt.Sprintf("$(%[1]q)?.textContent === %q && !$(%[1]q).ariaDisabled", button, label))
	}

	origin.SetFault(func(w http.ResponseWriter, r *http.Request, healthy http.HandlerFunc) {
		if strings.HasPrefix(r.URL.Path, "/9/") {
			rig.Hang(w, r, healthy)
		} else {
			healthy(w, r)
		}
	})
	page.fillBox("1", "1", "2", "2") // few tiles, so that the job is quick to fail
	page.fill("#zooms", "9")
	page.click("#seed")
	page.awaitText("#confirm", "zoom 9")
	page.click("#confirm-yes")
	page.awaitText("#outcome", "is running")
	for range 4 {
		if status := adminStatus(t, p, "POST", "/api/seed", `{"layer": "streets", "zoom": 0}`, "Content-Type", "application/json"); status != http.StatusCreated {
			t.Fatalf("a short job: status %d", status)
		}
	}
	page.await("$$('#jobs li').map(({textContent}) => textContent.includes('done')).join() === 'true,true,true,false'")

	// The second click of a double click may come after the button has become Resume.
	awaitButton("Cancel")
	page.click(button)
	awaitButton("Resume")
	x, y := page.centre(button)
	page.do(chromedp.MouseClickXY(x, y, chromedp.ClickCount(2)))
	page.awaitText("#outcome", "was cancelled")
	if page.holds(fmt.Sprintf("$(%q).ariaDisabled", button)) || p.Stats().Seed.Running != 0 {
		t.Error("a double click resumed the job")
	}
	page.click(button)
	page.awaitText("#outcome", "is running")

	const bannerInView = "$('#trouble').checkVisibility() && scrollY > 0 && $('#trouble').getBoundingClientRect().bottom <= innerHeight + 1 && $('#trouble').getBoundingClientRect().top > 0"
	p.Signal(syscall.SIGSTOP)
	page.await(bannerInView + " && $$('#parts .state').every(({textContent}) => textContent === 'Unknown')")
	p.Signal(syscall.SIGCONT)
	page.await("$('#trouble').hidden && $('#parts .state').textContent === 'Up'")

	p.Kill()
	page.awaitText("#trouble", "foretile does not answer")
	page.click("#purge")
	page.awaitText("#outcome", "foretile does not answer")
	page.await("$('#outcome').getBoundingClientRect().bottom <= innerHeight + 1")
	page.click("#reload")
	page.awaitTiles("^error")
	p.Start()
	page.awaitTiles("^(miss|hit)")
	page.awaitText(longJob, "lost · ")

	origin.SetFault(rig.FailWith(http.StatusInternalServerError))
	awaitButton("Resume")
	page.click(button)
	page.awaitText("#outcome", "has failed")
	page.await("$$('#jobs li').length === 1")
	page.awaitText(longJob+" .cause", "500")

	p.Kill() // a job that has failed can be resumed, so it too is lost
	p.Start()
	page.awaitText("#outcome", "was lost")
	awaitButton("Resume")
}
