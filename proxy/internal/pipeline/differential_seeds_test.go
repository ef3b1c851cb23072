package pipeline

import (
	"maps"
	"slices"
	"strings"

	"foretile/test/rig"
)

const scriptedHit = "GET /1/0/0.png"

// These are the parts of scripts: see scriptedRequest.
var (
	requestLines = append([]string{
		scriptedHit, "HEAD /1/0/0.png", "OPTIONS /1/0/0.png", "POST /1/0/0.png", "DELETE /1/0/0.png", "get /1/0/0.png", " /1/0/0.png", "CONNECT /1/0/0.png",
		"CONNECT \n-:path\n-:scheme", "OPTIONS *", "GET *", "GET ", "GET /nothing", "HEAD /nothing", "GET /1/1/0.png", "GET /1/1/1.png", "GET /1/0/1.png", "GET /9/0/0.png",
		"GET /roads/1/0/0", "HEAD /roads/1/0/0", "GET /guarded/1/0/0", "GET /guarded/1/0/0?key=sesame", "GET /default.json", "GET /WMTSCapabilities.xml", "GET /tile?L=1&X=0&Y=0",
		"GET /1/0/%30.png?%zz", "GET /1/0/%zz", "GET 1/0/0.png", "GET //b/1/0/0.png", "GET http://b/1/0/0.png", "GET /1/0/0.png#a", "GET /1/0/0.png?a b", "GET /1/0/0.png?\x7f",
		"GET /1/0/0.png?é", "GET /1/../1/0/0.png", "GET /1/0/0.png?" + strings.Repeat("a", 9000),
		"GET " + siteTile, "GET " + groupTile, "GET " + strings.Replace(siteTile, "roads", "staff", 1), "GET /topp:roads/5/16/11.png",
		"GET /geoserver", "GET /geoserver/web/", "GET /geoserver/wms?SERVICE=WMS&REQUEST=GetCapabilities", "POST " + echoPath, "PUT " + echoPath,
	}, oddAnswerRequests()...)

	headLines = []string{
		"if-none-match \"a\"", "if-none-match \"a\"\nif-none-match *", "if-modified-since Fri, 01 Jan 2100 00:00:00 GMT", "range bytes=0-9", "pragma no-cache",
		"accept-encoding gzip", "accept-encoding br", "authorization Bearer sesame", "authorization Bearer sesamy", "authorization Basic YW5uOg==",
		"cookie a=b", "cookie a=b\ncookie JSESSIONID=ann", "origin x", "origin x\naccess-control-request-method GET", "via " + ownVia, "x-forwarded-for 192.0.2.7",
		"host a", "host b", "host b\nhost c", "-:authority", "-:authority\nhost b", "-:authority\n:authority u@b", "-:authority\n:authority a b",
		"-:method", "-:method\n:method G T", "-:scheme", "-:path", "-:scheme\n:scheme http", "-:scheme\n:scheme ftp",
		":path /1/1/0.png", ":method GET", ":status 200", ":other a", ":protocol websocket", "-:path\nx y\n:path /1/0/0.png",
		"connection close", "keep-alive 5", "proxy-connection a", "transfer-encoding chunked", "upgrade h2c", "te trailers", "te gzip", "te trailers\nte trailers",
		"x y", "X y", "x: y", " y", "x a\x00b", "x a\rb", "x \ta ", "x ", "x " + strings.Repeat("x", 9000), strings.Repeat("x y\n", 520) + "x y",
		"!split 1", "!split 5\n!pad 9\n!priority 1", "!pad 255", "!priority 3", "!table 0", "!table 100", "!table 4096", "priority u=1, i",
	}

	bodyLines = []string{
		"!data ", "!data abc", "!data a\n!data \n!data b\n!pad 3", "!data " + strings.Repeat("x", 15_000),
		"content-length 0", "content-length 3", "content-length x", "content-length 3\n!data abc", "content-length 2\n!data abc", "content-length 4\n!data abc",
		"content-length -1\n!data abc", "content-length 3\ncontent-length 4\n!data abc", "expect 100-continue", "expect 100-continue\n!data abc", "expect other\n!data abc",
		"!trailer x y", "trailer x\n!data abc\n!trailer x y", "!data abc\n!trailer x y\n!split 2", "!data abc\n!trailer :path /", "trailer x\n!data abc\n!trailer content-length 3",
	}
)

func oddAnswerRequests() (lines []string) {
	for _, name := range slices.Sorted(maps.Keys(oddAnswers)) {
		lines = append(lines, "GET "+oddPath+name, "HEAD "+oddPath+name)
	}
	return lines
}

// seedScripts has each part at least once. etag is that of scriptedHit's tile.
func seedScripts(etag string) []string {
	const hit = scriptedHit
	token, forged := rig.SecretSigner(rig.TokenSecret).Token(rig.Claims{"sub": "ada"}), rig.NoSigner("HS256").Token(nil)
	scripts := []string{
		"GET " + groupTile + "\nauthorization Bearer " + token + "\n\nGET " + groupTile + "&key=" + forged + "\n\nGET " + groupTile + "&key=" + token + "\n\nGET " + groupTile,
		hit + "\nif-none-match " + etag + "\n\n" + hit + "\n\nHEAD /1/0/0.png\nif-none-match " + etag,
		"GET /roads/1/0/0\naccept-encoding gzip\n\nGET /roads/1/0/0\n\nGET /roads/1/0/0\naccept-encoding br\naccept-encoding gzip",
		"GET /guarded/1/0/0\nauthorization Bearer sesame\n\nGET /guarded/1/0/0\n\nGET /guarded/1/0/0\nauthorization Bearer sesamy",
		"GET " + groupTile + "\nauthorization Bearer sesame\n\nGET " + groupTile + "\nauthorization Bearer wrong\n\nGET " + groupTile,
		"GET " + siteTile + "\n\nGET " + siteTile + "\ncookie a=b\ncookie JSESSIONID=ann\n\nGET " + siteTile + "\ncookie a=b; JSESSIONID=bob\n\nGET " + siteTile,
		hit + "\n!table 0\nx y\n\n" + hit + "\nx y\n\n" + hit + "\n!table 100\nx y\n\n" + hit + "\n!table 4096\nx z\n\n" + hit + "\nx y",
		strings.Repeat(hit+"\nif-none-match *\n\n"+hit+"\norigin x\n\nGET /1/1/0.png\n\nGET /guarded/1/0/0\nauthorization Bearer sesame\n\nGET /guarded/1/0/0\n\n", 8) + hit,
	}
	// The fast path learns a token that comes twice, and then does not decode it. With no table, the client sends it in full each time.
	inPath, inHeader := "GET "+groupTile+"&key=", "GET "+groupTile+"\nauthorization Bearer "
	for _, start := range []string{inPath, inHeader} {
		for _, other := range []string{forged, token + "a", token[1:], token[:len(token)-1], token + "\n!split 9", token + "\n!pad 3\nx y"} {
			scripts = append(scripts, start+token+"\n!table 0\n\n"+strings.Repeat(start+token+"\n\n", 2)+start+other+"\n\n"+start+token)
		}
	}
	// The hits on either side show whether a request spoils the connection, or is taken for its neighbour.
	for _, line := range requestLines {
		scripts = append(scripts, hit+"\n\n"+line+"\n\n"+hit)
	}
	for _, lines := range slices.Concat(headLines, bodyLines) {
		scripts = append(scripts, hit+"\n\n"+hit+"\n"+lines+"\n\nGET /default.json\n"+lines+"\n\n"+hit, "POST "+echoPath+"\n"+lines+"\n\n"+hit)
	}
	return scripts
}

// pickParts turns each byte into a part of a script, so that a fuzzer can combine whole parts too.
func pickParts(picks []byte) string {
	var script strings.Builder
	parts := slices.Concat(requestLines, headLines, bodyLines)
	for _, pick := range picks {
		switch i := int(pick); {
		case i >= len(parts):
			script.WriteString("\n\n" + scriptedHit)
		case i < len(requestLines):
			script.WriteString("\n\n" + parts[i])
		default:
			script.WriteString("\n" + parts[i])
		}
	}
	return script.String()
}
