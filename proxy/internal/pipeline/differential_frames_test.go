package pipeline

import (
	"bytes"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"foretile/proxy/internal/fastpath"
	"foretile/test/rig"
)

// frameEnd stands in for the frames' lengths, which a fuzzer would seldom keep right.
const frameEnd = "\xfe\xfe"

// frame is a frame as FuzzHTTP2Frames takes it. A shorter one than this stands for a wait until the server has read the rest.
func frame(kind http2.FrameType, flags http2.Flags, stream byte, payload string) string {
	return string([]byte{byte(kind), byte(flags), stream}) + payload + frameEnd
}

func frameSeeds() []string {
	const endStream, endHeaders, padded, wait = http2.FlagHeadersEndStream, http2.FlagHeadersEndHeaders, http2.FlagHeadersPadded, frameEnd
	block := func(method, path string) string {
		var block bytes.Buffer
		encoder := hpack.NewEncoder(&block)
		for _, field := range [][2]string{{":method", method}, {":scheme", "https"}, {":authority", "a"}, {":path", path}} {
			_ = encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]})
		}
		return block.String()
	}
	get := func(stream byte, path string) string {
		return frame(http2.FrameHeaders, endStream|endHeaders, stream, block("GET", path))
	}
	post := func(stream byte) string {
		return frame(http2.FrameHeaders, endHeaders, stream, block("POST", echoPath))
	}
	reset := func(stream byte) string { return frame(http2.FrameRSTStream, 0, stream, "\x00\x00\x00\x08") }
	widen := func(stream byte, by string) string { return frame(http2.FrameWindowUpdate, 0, stream, by) }
	set := func(setting http2.SettingID, value string) string {
		return frame(http2.FrameSettings, 0, 0, string([]byte{0, byte(setting)})+value)
	}
	const hit, miss, none, some, much, most = "/1/0/0.png", "/1/1/0.png", "\x00\x00\x00\x00", "\x00\x00\x01\x00", "\x00\x10\x00\x00", "\x7f\xff\xff\xff"
	hits, head := get(1, hit)+get(3, hit)+get(5, hit), block("GET", hit)
	return []string{
		hits, hits + wait + reset(1) + widen(0, much) + widen(3, much), widen(0, much) + set(http2.SettingInitialWindowSize, much) + hits,
		hits + wait + set(http2.SettingInitialWindowSize, none) + widen(0, much) + wait + set(http2.SettingInitialWindowSize, much),
		get(1, miss) + reset(1) + get(3, miss) + get(5, "/1/0/1.png") + get(7, "/roads/1/0/0") + get(9, "/nothing") + wait + wait + reset(3),
		get(1, siteTile) + get(3, "/geoserver/web/") + get(5, "/WMTSCapabilities.xml") + wait + widen(5, some) + reset(5),
		get(1, oddPath+"long") + get(3, oddPath+"trailers") + get(5, oddPath+"broken") + get(7, oddPath+"long-head") + wait + wait + widen(0, much) + reset(1),
		hits + widen(1, most), hits + widen(0, most), hits + widen(1, none), hits + widen(3, much) + set(http2.SettingInitialWindowSize, most),
		set(http2.SettingMaxFrameSize, much) + set(http2.SettingHeaderTableSize, none) + hits + wait + set(http2.SettingHeaderTableSize, some) + get(7, hit),
		post(1) + frame(http2.FrameData, padded, 1, "\x02abc\x00\x00") + wait + frame(http2.FrameData, endStream, 1, "") + wait + frame(http2.FrameData, 0, 1, "late"),
		post(1) + frame(http2.FrameData, 0, 1, "abc") + wait + reset(1) + frame(http2.FrameData, 0, 1, "late") + post(3),
		post(1) + frame(http2.FrameHeaders, endStream|endHeaders, 1, "\x00\x01x\x01y") + wait + post(3) + post(3),
		frame(http2.FrameHeaders, endStream, 1, head[:5]) + frame(http2.FrameContinuation, 0, 1, "") + frame(http2.FrameContinuation, endHeaders, 1, head[5:]),
		frame(http2.FrameHeaders, endStream, 1, head[:5]) + get(3, hit), get(3, hit) + get(1, hit), get(2, hit), hits + get(1, hit), reset(1),
		frame(http2.FrameHeaders, endStream|endHeaders, 1, "\xff\x7f"), hits + frame(http2.FrameData, 0, 1, strings.Repeat("x", 17_000)),
		frame(http2.FramePriority, 0, 9, "\x00\x00\x00\x01\x10") + frame(0x42, 0, 1, "unknown") + frame(http2.FramePing, 0, 0, "12345678") + hits,
		hits + frame(http2.FrameGoAway, 0, 0, none+none) + get(7, hit) + widen(0, much), frame(http2.FramePushPromise, endHeaders, 1, "\x00\x00\x00\x02"+head),
	}
}

// FuzzHTTP2Frames sends any frames to the fast path, and then any bytes. The client checks that what comes back is well
// formed. Once the client has left, the connection's goroutines must end and its memory must be given back.
func FuzzHTTP2Frames(f *testing.F) {
	origin := startOrigin(f)
	origin.SetSize(70_000) // more than the first window, and enough to be counted in the budget
	s := &server{Pipeline: newPipeline(f, origin, startOddSite(f), "")}
	front, address := startFront(f, fastpath.Options{Handler: s.Pipeline, Responder: s.Pipeline, Budget: s.cache.Internal().Budget()})
	for _, seed := range frameSeeds() {
		f.Add(seed, "", uint16(65535))
		f.Add(seed, "\x00\x00\x08\x06\x00\x00\x00\x00\x00half", uint16(10))
	}
	f.Fuzz(func(t *testing.T, frames, tail string, window uint16) {
		if len(frames)+len(tail) > 32<<10 { // the client does not read while it writes
			return
		}
		s.purgeAll(t)
		s.get("/1/0/0.png")
		c := rig.DialHTTP2(t, address, nil, http2.Setting{ID: http2.SettingInitialWindowSize, Val: uint32(window)})
		for f := range strings.SplitSeq(frames, frameEnd) {
			if len(f) < 3 {
				c.Ping()
			} else {
				_ = c.WriteRawFrame(http2.FrameType(f[0]), http2.Flags(f[1]), uint32(f[2]), []byte(f[3:]))
			}
		}
		c.Ping()
		c.HangUp([]byte(tail))
		rig.Eventually(t, "the connection's goroutines and memory to be released", func() bool {
			open, _ := front.Connections()
			return open == 0 && s.cache.Internal().Budget().Stats().Bytes == 0 && !servingAConnection()
		})
	})
}

// servingAConnection reports whether the fast path has a goroutine besides those that accept.
func servingAConnection() bool {
	stacks := make([]byte, 256<<10)
	for stack := range strings.SplitSeq(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
		if strings.Contains(stack, "/fastpath.") && !strings.Contains(stack, ").Accept(") {
			return true
		}
	}
	return false
}
