package rig

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/draw"
	"image/png"
	"testing"

	"github.com/chromedp/chromedp"
)

const drawStyleScript = `
window.drawStyle = style => new Promise(done => {
	Object.assign(document.getElementById('map').style, {width: '512px', height: '512px'});
	const Errors = [], map = new maplibregl.Map({
		container: 'map', style, center: [-60, 40], zoom: 1, pixelRatio: 1, fadeDuration: 0, canvasContextAttributes: {preserveDrawingBuffer: true},
	});
	const finish = () => done({Errors, PNG: map.getCanvas().toDataURL().split(',')[1]});
	// A map whose style or source has failed never becomes idle.
	map.on('error', event => { Errors.push(event.error.message); finish() });
	map.once('idle', finish);
});`

// A StyleViewer is MapLibre in a Chromium.
type StyleViewer struct {
	browser context.Context
	page    string
}

// StartStyleViewer runs the browser until the test ends.
func StartStyleViewer(t testing.TB) *StyleViewer {
	t.Helper()
	return &StyleViewer{startBrowser(t, 6*Patience, chromedp.Flag("enable-unsafe-swiftshader", true)), MapLibrePage(t, drawStyleScript)}
}

// Draw shows the style at a URL in a new browser context, whose cache is empty. An error of the map fails the test.
func (v *StyleViewer) Draw(t testing.TB, styleURL string) *image.RGBA {
	t.Helper()
	tab, closeTab := chromedp.NewContext(v.browser, chromedp.WithNewBrowserContext())
	defer closeTab()
	Visit(tab, t, v.page)
	drawn := Eval[struct {
		Errors []string
		PNG    []byte
	}](tab, t, fmt.Sprintf("drawStyle(%q)", styleURL))
	if len(drawn.Errors) > 0 {
		t.Fatalf("MapLibre reports of %s: %q", styleURL, drawn.Errors)
	}
	picture, err := png.Decode(bytes.NewReader(drawn.PNG))
	check(t, err)
	pixels := image.NewRGBA(picture.Bounds())
	draw.Draw(pixels, pixels.Rect, picture, image.Point{}, draw.Src)
	return pixels
}
