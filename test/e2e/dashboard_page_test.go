package e2e

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"foretile/test/rig"
)

// dashboardPage is the dashboard in Chromium. Its test fails if a script throws, or
// if the page asks for anything that is not on the admin listener.
type dashboardPage struct {
	t       *testing.T
	browser context.Context
}

func openDashboard(t *testing.T, p *rig.Proxy, fragment string) dashboardPage {
	t.Helper()
	page := dashboardPage{t, rig.Browser(t)}
	var mu sync.Mutex
	var faults []string
	err := chromedp.Listen(page.browser, func(event any) {
		mu.Lock()
		defer mu.Unlock()
		switch event := event.(type) {
		case *runtime.EventExceptionThrown:
			faults = append(faults, fmt.Sprint("threw ", event.ExceptionDetails.Exception.Description))
		case *network.EventRequestWillBeSent:
			if !strings.HasPrefix(event.Request.URL, p.Admin+"/") {
				faults = append(faults, "asked for "+event.Request.URL)
			}
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		mu.Lock()
		defer mu.Unlock()
		for _, fault := range faults {
			t.Error("the dashboard", fault)
		}
	})
	page.do(chromedp.EmulateViewport(1200, 800))
	rig.Visit(page.browser, t, p.Admin+"/"+fragment)
	return page
}

func (d dashboardPage) do(steps ...chromedp.Action[chromedp.Void]) {
	d.t.Helper()
	if err := chromedp.Do(d.browser, steps...); err != nil {
		d.t.Fatal(err)
	}
}

// dashboardEval evaluates an expression, in which $ and $$ find one element and all.
func dashboardEval[T any](d dashboardPage, expression string) T {
	d.t.Helper()
	return rig.Eval[T](d.browser, d.t, "(($, $$) => "+expression+")((s) => document.querySelector(s), (s) => [...document.querySelectorAll(s)])")
}

func (d dashboardPage) holds(condition string) bool {
	d.t.Helper()
	return dashboardEval[bool](d, "Boolean("+condition+")")
}

func (d dashboardPage) await(condition string) {
	d.t.Helper()
	for deadline := time.Now().Add(rig.Patience); !d.holds(condition); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			d.t.Fatalf("gave up waiting for %s on this page:\n%s", condition, dashboardEval[string](d, "document.body.innerText"))
		}
	}
}

func (d dashboardPage) awaitText(selector, text string) {
	d.t.Helper()
	d.await(fmt.Sprintf("$(%[1]q)?.checkVisibility() && $(%[1]q).textContent.includes(%q)", selector, text))
}

// awaitTiles waits until the map has tiles and each has a mark that matches a pattern, and counts them.
func (d dashboardPage) awaitTiles(pattern string) int {
	d.t.Helper()
	d.await(fmt.Sprintf("$('.tile') && $$('.tile').every((tile) => tile.dataset.outcome && /%s/.test(tile.textContent))", pattern))
	return dashboardEval[int](d, "$$('.tile').length")
}

// centre scrolls an element into view and returns its middle.
func (d dashboardPage) centre(selector string) (x, y float64) {
	d.t.Helper()
	at := dashboardEval[[2]float64](d, fmt.Sprintf(`{
		$(%[1]q).scrollIntoView({block: 'nearest'});
		const box = $(%[1]q).getBoundingClientRect();
		return [box.x + box.width / 2, box.y + box.height / 2];
	}`, selector))
	return at[0], at[1]
}

// click waits until an element takes clicks, as a user would.
func (d dashboardPage) click(selector string) {
	d.t.Helper()
	d.await(fmt.Sprintf("$(%[1]q)?.checkVisibility() && !$(%[1]q).closest(':disabled, [aria-disabled], [inert]')", selector))
	d.do(chromedp.MouseClickXY(d.centre(selector)))
}

// show goes to a part of the page's address, such as layer=streets&view=4,50,10.
func (d dashboardPage) show(fragment string) {
	d.t.Helper()
	rig.Eval[bool](d.browser, d.t, fmt.Sprintf(
		"new Promise((resolve) => { addEventListener('hashchange', () => resolve(true), {once: true}); location.hash = %q; })", fragment))
	d.await("!$('#area').inert")
}

// drag moves the mouse, with its button down, from the middle of the map.
func (d dashboardPage) drag(dx, dy float64) {
	d.t.Helper()
	x, y := d.centre("#map")
	d.do(chromedp.MouseEvent(chromedp.MousePressed, x, y, chromedp.ButtonLeft, chromedp.ClickCount(1)),
		chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, x+dx, y+dy, chromedp.ButtonLeft),
		chromedp.MouseEvent(chromedp.MouseReleased, x+dx, y+dy, chromedp.ButtonLeft, chromedp.ClickCount(1)))
}

// press types keys at an element, or with no selector wherever the focus is.
func (d dashboardPage) press(selector string, keys ...string) {
	d.t.Helper()
	if selector != "" {
		d.holds(fmt.Sprintf("$(%q).focus()", selector))
	}
	for _, key := range strings.Join(keys, "") {
		events := kb.Encode(key)
		if len(events) == 3 { // as on a real keyboard, preventing the keydown must prevent its character
			events[0].Text = events[1].Text
			events = slices.Delete(events, 1, 2)
		}
		for _, event := range events {
			if _, err := chromedp.Call(d.browser, input.DispatchKeyEvent, *event); err != nil {
				d.t.Fatal(err)
			}
		}
	}
}

// fill replaces a field's text, as a paste would.
func (d dashboardPage) fill(selector, text string) {
	d.t.Helper()
	d.holds(fmt.Sprintf("($(%[1]q).focus(), Object.assign($(%[1]q), {value: %q}).dispatchEvent(new Event('input')))", selector, text))
}

func (d dashboardPage) fillBox(west, south, east, north string) {
	d.t.Helper()
	for selector, edge := range map[string]string{"#west": west, "#south": south, "#east": east, "#north": north} {
		d.fill(selector, edge)
	}
}

func (d dashboardPage) pickLayer(name string) {
	d.t.Helper()
	d.await("$('#layer').value")
	d.fill("#layer", name)
	d.await(fmt.Sprintf("$('#layers [aria-selected] span')?.textContent === %q", name))
	d.press("", kb.Enter)
	d.await("!$('#area').inert")
}

// pick chooses an option of the origin or grid picker.
func (d dashboardPage) pick(selector, value string) {
	d.t.Helper()
	d.await(fmt.Sprintf("$(%[1]q).checkVisibility() && $$('%[1]s option').some(({value}) => value === %q)", selector, value))
	d.holds(fmt.Sprintf("Object.assign($(%q), {value: %q}).dispatchEvent(new Event('change'))", selector, value))
	d.await("!$('#area').inert")
}
