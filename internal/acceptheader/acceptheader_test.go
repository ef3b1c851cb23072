package acceptheader

import "testing"

func TestOnlyBrowsersAreRespelled(t *testing.T) {
	for header, want := range map[string]Value{
		" */* ,": "",
		"image/jxl,image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8": browserAVIF,
		"image/webp,image/png,image/svg+xml,image/*;q=0.8,video/*;q=0.8,*/*;q=0.5":   browserWebP,
		"Image/WebP, */*":                      browserWebP,
		"image/png, image/webp, */*":           "image/png,image/webp,*/*",
		"image/avif,*/*":                       "image/avif,*/*",
		"image/webp,image/png;q=0,*/*":         "image/webp,image/png;q=0,*/*",
		"image/webp,*/*;q=0":                   "image/webp,*/*;q=0",
		"A/B ; extensions=Normals, */*;q=0.01": "a/b;extensions=Normals,*/*;q=0.01",
	} {
		if got := Parse(header); got != want {
			t.Errorf("%q gave %q, want %q", header, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("image/avif, image/webp ,*/* ; q=0.8,,")
	f.Fuzz(func(t *testing.T, header string) {
		once := Parse(header)
		if twice := Parse(string(once)); twice != once {
			t.Fatalf("%q gave %q and then %q", header, once, twice)
		}
	})
}
