package rig

import (
	"context"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
)

// A Camera is a map's centre, from 0 to 1 east and south across web mercator, and its zoom for 256 px tiles.
type Camera struct{ X, Y, Zoom float64 }

// MapOptions say what OpenMap shows.
type MapOptions struct {
	Library       string // one of MapLibraries
	Template      string // of the tiles' URLs
	Width, Height int    // in pixels, up to 1280 × 768
	Camera        Camera
	// Slowdown, if above 1, stretches the time of the page and of gestures by that factor,
	// so that a busy machine still draws every frame.
	Slowdown int
	Flags    []chromedp.ExecAllocatorOption // for Chromium
}

// A Map is a real map library in a Chromium of its own, and a mouse. Positions and
// distances are in pixels, from the centre of the map.
type Map struct {
	t       testing.TB
	tab     context.Context
	options MapOptions
	turned  float64 // by the wheel so far, in pixels
}

// OpenMap shows one raster layer, and waits until it has loaded.
func OpenMap(t testing.TB, o MapOptions) *Map {
	t.Helper()
	flags := append([]chromedp.ExecAllocatorOption{
		chromedp.WindowSize(1280, 1024),
		chromedp.Flag("enable-unsafe-swiftshader", true), // WebGL without a GPU
		chromedp.Flag("allow-pre-commit-input", true),    // or the first gesture may be dropped
	}, o.Flags...)
	m := &Map{t: t, tab: startBrowser(t, 30*time.Minute, flags...), options: o}
	library := mapLibraries[o.Library]
	script := fmt.Sprintf(mapScript, o.Template, o.Width, o.Height) + library.script
	if o.Slowdown > 1 {
		script = fmt.Sprintf(slowClockScript, o.Slowdown) + script
	}
	Visit(m.tab, t, library.page(t, script))
	m.JumpTo(o.Camera)
	m.Settle()
	return m
}

// JumpTo shows another place at once.
func (m *Map) JumpTo(c Camera) {
	m.t.Helper()
	Eval[bool](m.tab, m.t, fmt.Sprintf("jumpTo(...toDegrees(%v, %v), %v), true", c.X, c.Y, c.Zoom))
}

// Settle waits until the map is at rest and has all its tiles, and returns where it is.
func (m *Map) Settle() Camera {
	m.t.Helper()
	ctx, cancel := context.WithTimeout(m.tab, 3*Patience)
	defer cancel()
	return Eval[Camera](ctx, m.t, fmt.Sprintf("settle(%v)", m.turned))
}

// Drag moves the map's centre by (dx, dy). The hand speeds up, slows down and
// rests before it lets go, so the map is not thrown.
func (m *Map) Drag(dx, dy float64, duration time.Duration) {
	m.t.Helper()
	moveTo := func(done float64) { m.DragStep((0.5-done)*dx, (0.5-done)*dy) }
	start := time.Now()
	m.Mouse(chromedp.MousePressed, dx/2, dy/2, LeftButtonHeld)
	// OpenLayers ignores the first step, so keep that small however late the second is.
	first := min(2/math.Hypot(dx, dy), 1)
	moveTo(first)
	for part := 0.0; part < 1; time.Sleep(m.slowed(8 * time.Millisecond)) {
		part = min(float64(time.Since(start))/float64(m.slowed(duration)), 1)
		moveTo(max(part*part*(3-2*part), first))
	}
	Eval[bool](m.tab, m.t, "twoFrames().then(() => sleep(200)).then(() => true)")
	m.Mouse(chromedp.MouseReleased, -dx/2, -dy/2, chromedp.ButtonLeft)
}

// DragStep moves the pointer to (x, y) with the left button held. A step that ends within 2 px of
// the map's centre is not sent, and the next one covers its distance: MapLibre does not pan for
// a step that ends on the centre, so its drag would fall short.
func (m *Map) DragStep(x, y float64) {
	m.t.Helper()
	if math.Hypot(x, y) > 2 {
		m.Mouse(input.DispatchMouseEventTypeMouseMoved, x, y, LeftButtonHeld)
	}
}

// Wheel turns the wheel over (x, y), a notch in each gap. Negative notches zoom out.
func (m *Map) Wheel(x, y float64, notches int, gap time.Duration) {
	m.t.Helper()
	start := time.Now()
	for i := range max(notches, -notches) {
		time.Sleep(time.Until(start.Add(m.slowed(time.Duration(i) * gap))))
		m.Scroll(x, y, -math.Copysign(mapLibraries[m.options.Library].notchPixels, float64(notches)))
	}
}

// Scroll sends one wheel event. Negative pixels zoom in.
func (m *Map) Scroll(x, y, pixels float64) {
	m.t.Helper()
	m.turned += math.Abs(pixels)
	// Chromium wants both deltas, and a zero one is not sent.
	m.Mouse(input.DispatchMouseEventTypeMouseWheel, x, y, func(p *input.DispatchMouseEventParams) { p.DeltaX, p.DeltaY = 0.001, pixels })
}

// Mouse sends one mouse event.
func (m *Map) Mouse(kind input.DispatchMouseEventType, x, y float64, options ...chromedp.MouseOption) {
	m.t.Helper()
	check(m.t, chromedp.Do(m.tab, chromedp.MouseEvent(kind, float64(m.options.Width)/2+x, float64(m.options.Height)/2+y, options...)))
}

func (m *Map) slowed(d time.Duration) time.Duration {
	return time.Duration(max(m.options.Slowdown, 1)) * d
}

// LeftButtonHeld is the option for the events of a drag.
func LeftButtonHeld(p *input.DispatchMouseEventParams) {
	p.Button, p.Buttons, p.ClickCount = input.MouseButtonLeft, 1, 1
}
