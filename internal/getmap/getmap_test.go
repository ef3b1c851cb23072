package getmap

import "testing"

func TestResizedChangesOnlyThePicture(t *testing.T) {
	for address, want := range map[string]string{
		"http://a/wms?map=a%20b&Width=256&HEIGHT=256&tiled=true&TILESORIGIN=0,0&EXCEPTIONS=INIMAGE&format=image/png;+mode=8bit": "http://a/wms?map=a%20b&format=image/png;+mode=8bit&Width=1152&HEIGHT=1088",
		"http://a/export?bbox=1,2,3,4&size=256%2C256&f=image":                                                                   "http://a/export?bbox=1,2,3,4&f=image&size=1152,1088",
		"http://a/wms?size=large&width=256&height=256":                                                                          "http://a/wms?size=large&width=1152&height=1088",
	} {
		if width, height, ok := Size(address); !ok || width != 256 || height != 256 {
			t.Errorf("%s has the size %d by %d, %t", address, width, height, ok)
		}
		if got := Resized(address, 1152, 1088); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAsOpaquePNG(t *testing.T) {
	for address, want := range map[string]string{
		"/wms?width=1&format=image/jpeg&transparent=true": "/wms?width=1&format=image%2Fpng&transparent=FALSE",
		"/export?size=1,1&format=jpg":                     "/export?size=1,1&format=png24&transparent=false",
	} {
		if got := AsOpaquePNG(address); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func FuzzResized(f *testing.F) {
	for _, seed := range []string{"/wms?width=256&height=256", "/export?size=256,256", "?SIZE=1&size=%zz&&=", "/wms?width=-1&WIDTH=2"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, address string) {
		if width, height, ok := Size(AsOpaquePNG(Resized(address, 1152, 1088))); !ok || width != 1152 || height != 1088 {
			t.Errorf("%q was resized to %d by %d, %t", address, width, height, ok)
		}
	})
}
