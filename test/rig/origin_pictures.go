package rig

import (
	"bytes"
	"image"
	"image/color/palette"
	"image/png"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
)

// PictureTemplate is the URL of the origin as a WMS. Use it with DrawPictures.
func (o *Origin) PictureTemplate() string {
	return o.URL + "/wms?service=WMS&version=1.1.1&request=GetMap&layers=map&styles=&srs=EPSG:3857&width=256&height=256&format=image/png&bbox={bbox}"
}

// DrawPictures answers each GetMap with a PNG of the size that it asks for. The picture repeats every
// 256 pixels, so all tiles that are cut from it are alike, and take about tileBytes, up to 64 KiB.
func DrawPictures(tileBytes int) Fault {
	noise := make([]byte, 256*256)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise[:tileBytes]) // it cannot fail
	var mu sync.Mutex
	drawn := map[image.Point][]byte{}
	draw := func(size image.Point) []byte {
		mu.Lock()
		defer mu.Unlock()
		if drawn[size] == nil {
			picture := image.NewPaletted(image.Rectangle{Max: size}, palette.Plan9)
			for i := range picture.Pix {
				picture.Pix[i] = noise[i/size.X%256*256+i%size.X%256]
			}
			var body bytes.Buffer
			_ = png.Encode(&body, picture) // only an empty size fails, and the proxy refuses what that leaves
			drawn[size] = body.Bytes()
		}
		return drawn[size]
	}
	return func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		width, _ := strconv.Atoi(r.FormValue("width"))
		height, _ := strconv.Atoi(r.FormValue("height"))
		w.Header().Set("Content-Type", "image/png")
		_, _ = w.Write(draw(image.Pt(width, height)))
	}
}
