package e2e

import "strings"

// upgradeCase is a config, and requests that the release and the current build must treat alike.
// When an answer is changed on purpose, delete its line here and test the new answer elsewhere.
// The tiles among them also fill the stores in TestUpgradeKeepsTiles.
type upgradeCase struct {
	name, config string
	// shows is text that some answer must hold, so that a broken case cannot pass by failing twice.
	shows string
	// requests has one on each line: [METHOD] TARGET [| HEADER]... [< BODY]
	requests string
	// addedLayers go into the current build's config, at the end of its layers. They turn off a default that the release lacked.
	addedLayers string
}

func (c upgradeCase) lines() (lines []string) {
	for line := range strings.Lines(c.requests) {
		if line = strings.TrimSpace(line); line != "" && !strings.HasPrefix(line, "#") {
			lines = append(lines, line)
		}
	}
	return lines
}

// upgradeWords shorten the requests. $TILES, $OTHER, $GEO, $AUTH, $MAPPROXY, $SILENT, $DOWN and
// $PROXY are servers, and $ETAG is the ETag that the same line got the first time.
var upgradeWords = []string{
	"$KVP", "/tile?SERVICE=WMTS&REQUEST=GetTile&TILEMATRIXSET=WebMercatorQuad",
	"$AT", "TILEMATRIX=5&TILEROW=11&TILECOL=16",
	"$GWC", "/geoserver/gwc/service",
	"$WMTS", "/geoserver/gwc/service/wmts?SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&FORMAT=image/png",
	"$MERCATOR", "TILEMATRIXSET=EPSG:900913&TILEMATRIX=EPSG:900913:5&TILEROW=11&TILECOL=16",
	"$DEGREES", "TILEMATRIXSET=EPSG:4326&TILEMATRIX=EPSG:4326:3&TILEROW=2&TILECOL=8",
	"$GETMAP", "SERVICE=WMS&REQUEST=GetMap&STYLES=&WIDTH=256&HEIGHT=256&FORMAT=image/png",
	"$BOX", "VERSION=1.1.1&SRS=EPSG:3857&BBOX=0,5009377.085697312,1252344.2714243277,6261721.357121639",
	"$CAPS", "REQUEST=GetCapabilities",
	"$PREFLIGHT", "Origin: https://maps.example.org | Access-Control-Request-Method: GET | Access-Control-Request-Headers: authorization",
	"$LONG", strings.Repeat("a", 9000),
	"$MANY", strings.Repeat("&a=1&b=2&c=3&d=4&e=5&f=6&g=7", 10),
}

var upgradeCases = []upgradeCase{
	{name: "own routes", shows: "X-Cache: HIT", config: `
defaults: {negative_ttl: 1h}
layers:
  default: $TILES/default/{z}/{x}/{y}.png
  streets: {url: "$TILES/streets/{z}/{x}/{y}{r}.png", params: [time, Style], zoom: 2-18, ttl: {0-5: 7d, 6-18: 1h}, attribution: "© <Us> & co"}
  boxed: {url: "$TILES/boxed/{z}/{x}/{y}.jpg", bounds: [5.9, 47.2, 15.1, 55.1], browser_ttl: 0}
  pacific: {url: "$TILES/pacific/{z}/{x}/{y}.png", bounds: [170, -20, -170, 20]}
  vector: $TILES/vector/{z}/{x}/{y}.pbf
  bare: $TILES/bare/{z}/{x}/{y}
  Straßen 2: $TILES/s2/{z}/{x}/{y}.png
  a+b: $TILES/plus/{z}/{x}/{y}.png
  "50%": $TILES/percent/{z}/{x}/{y}.png
  "7": $TILES/seven/{z}/{x}/{y}.png
  tile: $TILES/named-tile/{z}/{x}/{y}.png
  x.json: $TILES/dotted/{z}/{x}/{y}.png`, requests: `
		/streets/5/16/11.png
		/streets/5/16/11
		/streets/5/16/11@2x.png
		/streets/5/16/11@2x
		/streets/5/16/11%402x.png
		/streets/5/16/11@3x.png
		/streets/5/16/11@2X.png
		/streets/9/16/11.png
		/default/5/16/11@2x.png
		/5/16/11.png
		/5/16/11
		/7/5/16/11.png
		/7/16/11.png
		/tile/5/16/11.png
		/x.json/5/16/11.png
		$PROXY/streets/5/16/11.png
		http://elsewhere.example/streets/5/16/12.png?time=1
		# Suffixes
		/streets/5/16/11.PNG
		/streets/5/16/11.jpg
		/streets/5/16/11.png8
		/streets/5/16/11.
		/streets/5/16/11.png.png
		/streets/5/16/11%2Epng
		/streets/5/16/11.png;v=1
		/boxed/5/16/10.jpg
		/boxed/5/16/10.jpeg
		/boxed/5/16/10.png
		/bare/5/16/11
		/bare/5/16/11.png
		/bare/5/16/11.pbf
		/bare/5/16/11.json
		/bare/5/16/11.svg
		/bare/5/16/11.exe
		/vector/5/16/11.pbf
		/vector/5/16/11.mvt | Accept-Encoding: gzip
		/vector/5/16/11.vector.pbf | Accept-Encoding: br, *
		/vector/5/16/11.pbf | Accept-Encoding: gzip;q=0
		/vector/5/16/11.pbf | Accept-Encoding: br | Accept-Encoding: GZIP | If-None-Match: $ETAG
		/vector/5/16/11.png
		# Numbers and limits
		/streets/1/0/0.png
		/streets/19/0/0.png
		/streets/5/32/0.png
		/streets/5/0/32.png
		/streets/5/-1/0.png
		/streets/5/+16/11.png
		/streets/05/016/011.png
		/streets/5.0/16/11.png
		/streets/%35/16/11.png
		/streets/z/x/y.png
		/streets/{z}/{x}/{y}.png
		/streets/5/4294967312/11.png
		/streets/261/16/11.png
		/streets/5/99999999999999999999999/11.png
		/30/1073741823/1073741823.png
		/31/0/0.png
		/boxed/5/0/0.jpg
		/pacific/5/0/15.png
		/pacific/5/31/15.png
		/pacific/5/16/15.png
		# Segments
		/
		//
		/streets
		/streets/
		/streets/5
		/streets/5/16
		/streets/5/16/
		/streets/5//11.png
		/streets//16/11.png
		//5/16/11.png
		//16/11.png
		/5//11.png
		/5/16/
		//streets/5/16/11.png
		/streets//5/16/11.png
		/streets/5/16/11.png/
		/streets/5/16/11/12/13.png
		/streets/./5/16/11.png
		/other/../streets/5/16/11.png
		/streets%2F5/16/11.png
		/streets/5%2F16/11.png
		/%73treets/5/16/11.png
		/Streets/5/16/11.png
		/unknown/5/16/11.png
		/unknown/16/11.png
		/Stra%C3%9Fen%202/5/16/11.png
		/Stra%c3%9fen+2/5/16/11.png
		/Straßen%202/5/16/11.png
		/a+b/5/16/11.png
		/a%2Bb/5/16/11.png
		/50%25/5/16/11.png
		/50%/5/16/11.png
		/streets%00/5/16/11.png
		/streets/5/16/11.png#top
		/favicon.ico
		/metrics
		/$LONG
		/streets/5/16/11.png?$LONG
		# Parameters
		/streets/5/16/11.png?
		/streets/5/16/11.png?unlisted=1
		/streets/5/16/11.png?time=2020
		/streets/5/16/11.png?TIME=2020
		/streets/5/16/11.png?%74ime=2020
		/streets/5/16/11.png?time=%32020
		/streets/5/16/11.png?time=2020&time=2021
		/streets/5/16/11.png?time=2021&TIME=2020
		/streets/5/16/11.png?time=&time=2022
		/streets/5/16/11.png?time=2020&style=a
		/streets/5/16/11.png?Style=a&&time=2020&
		/streets/5/16/11.png?time=
		/streets/5/16/11.png?time
		/streets/5/16/11.png?=2020
		/streets/5/16/11.png?time=a+b
		/streets/5/16/11.png?time=a%20b
		/streets/5/16/11.png?time=a%2Bb
		/streets/5/16/11.png?time=100%
		/streets/5/16/11.png?time=%zz+%41
		/streets/5/16/11.png?ti%me=1&time=3
		/streets/5/16/11.png?time=1;style=2
		/streets/5/16/11.png?time=a%26b%3Dc=d?e
		/streets/5/16/11.png?time=12:00/P1D,~@*ü%FF
		/streets/5/16/11.png?time={z}
		/streets/5/16/11.png?key=unasked$MANY&time=4
		# /tile
		/tile
		/tile/
		/tile?L=5&X=16&Y=11
		/TILE.aspx?l=5&x=16&y=11
		/%74ile?L=5&X=16&Y=11
		/tile?L=5&X=16&Y=11&LAYER=streets&time=2020
		/tile?L=5&X=16&Y=11&layer=Stra%C3%9Fen+2
		/tile?L=5&X=16&Y=11&layer=a+b
		/tile?L=5&X=16&Y=11&layer=a%2Bb
		/tile?L=5&X=16&Y=11&layer=50%
		/tile?L=5&X=16&Y=11&layer=
		/tile?L=5&X=16&Y=11&layer=unknown
		/tile?L=5&X=16&Y=11&layer=streets&layer=bare
		/tile?L=5&X=16&x=17&Y=11
		/tile?%4C=%35&X=16&Y=11
		/tile?L=5;X=16;Y=11
		/tile?L=5&X=16
		/tile?L=5&X=16&Y=11.png
		/tile?L=+5&X=16&Y=11
		/tile?L=5&X=99&Y=11
		# WMTS
		$KVP&$AT&LAYER=streets
		$KVP&$AT&LAYER=streets&VERSION=1.0.0&STYLE=default&FORMAT=image/png&TIME=2020
		$KVP&$AT&LAYER=streets&STYLE=&FORMAT=IMAGE%2FPNG
		$KVP&$AT&LAYER=streets&FORMAT=image/png;+mode=8bit
		$KVP&$AT&LAYER=streets&FORMAT=image/jpeg
		$KVP&$AT&LAYER=streets&FORMAT=png
		$KVP&$AT&LAYER=streets&FORMAT=text/html
		$KVP&$AT&LAYER=bare&FORMAT=image/webp
		$KVP&$AT&LAYER=bare&FORMAT=image/png8
		$KVP&$AT&LAYER=bare&FORMAT=application/json
		$KVP&$AT&LAYER=vector&FORMAT=application/vnd.mapbox-vector-tile
		$KVP&$AT&LAYER=vector&FORMAT=application/x-protobuf
		$KVP&$AT&LAYER=streets&STYLE=night
		$KVP&$AT&LAYER=streets&VERSION=2.0.0
		$KVP&$AT&LAYER=unknown
		$KVP&$AT
		$KVP&LAYER=streets&TILEMATRIX=5&TILEROW=11
		$KVP&LAYER=streets&TILEMATRIX=x&TILEROW=11&TILECOL=16
		$KVP&LAYER=streets&TILEMATRIX=5&TILEROW=x&TILECOL=16
		$KVP&LAYER=streets&TILEMATRIX=5&TILEROW=11&TILECOL=x
		$KVP&LAYER=streets&TILEMATRIX=1&TILEROW=0&TILECOL=0
		$KVP&LAYER=streets&TILEMATRIX=5&TILEROW=99&TILECOL=16
		$KVP&LAYER=streets&TILEMATRIX=5&TILEROW=11&TILECOL=99
		/tile?request=gettile&layer=streets&tilematrixset=webmercatorquad&$AT
		/tile?request=GetTile&layer=streets&tilematrixset=EPSG:4326&$AT
		/tile?SERVICE=WMS&$CAPS
		/tile?SERVICE=WMTS
		/tile?REQUEST=GetFeatureInfo
		/streets/WebMercatorQuad/5/16/11.png
		/streets/webmercatorquad/5/16/11@2x.png?time=2020
		/streets/WebMercator%51uad/5/16/11.png
		/streets/WebMercatorQuad_512/5/16/11.png
		/streets/WebMercatorQuad/5/99/11.png
		/streets/WebMercatorQuad/5/16/11.jpg
		/streets/WebMercatorQuad/5//11.png
		/unknown/WebMercatorQuad/5/16/11.png
		# Documents
		/WMTSCapabilities.xml
		/wmtscapabilities.XML?key=a%26b | Host: maps.example.org
		/tile?service=wmts&request=getcapabilities | X-Forwarded-Host: untrusted.example
		/1.0.0/WMTSCapabilities.xml
		/streets.json
		/streets.JSON
		/streets%2Ejson
		/boxed.json
		/pacific.json
		/bare.json?key=unasked
		/Stra%C3%9Fen%202.json
		/50%25.json
		/x.json
		/x.json.json
		/.json
		/streets/changes
		/streets/changes?since=0
		/streets/changes?since=x
		/streets/changes/
		/unknown/changes
		//changes
		# Methods, conditions and CORS
		HEAD /streets/6/1/1.png
		HEAD /vector/5/16/11.pbf
		HEAD /streets.json
		HEAD /WMTSCapabilities.xml
		HEAD /streets/changes
		HEAD /unknown/5/16/11.png
		OPTIONS /streets/5/16/11.png
		OPTIONS /streets/5/16/11.png | $PREFLIGHT
		OPTIONS /streets/5/99/11.png
		OPTIONS /nowhere | $PREFLIGHT
		OPTIONS *
		POST /streets/5/16/11.png < body
		POST /tile < L=5&X=16&Y=11
		POST /nowhere < body
		PUT /streets.json
		DELETE /streets/changes
		PURGE /streets/5/16/11.png
		/streets/5/16/11.png < body
		/streets/5/16/11.png | If-None-Match: $ETAG
		/streets/5/16/11.png | If-None-Match: "other", W/$ETAG
		/streets/6/2/2.png | If-None-Match: *
		/streets/5/16/11.png | If-Modified-Since: Fri, 01 Jan 2100 00:00:00 GMT
		/streets/5/16/11.png | Range: bytes=0-9
		/streets/5/16/11.png | Cache-Control: no-cache | Connection: close
		/streets/6/3/3.png | Origin: https://maps.example.org | Cookie: a=1 | Authorization: Basic YTpi | Referer: https://maps.example.org/`},

	{name: "templates", shows: "X-Cache: HIT", config: `
defaults: {headers: {X-Team: maps}, negative_ttl: 1h}
layers:
  south: $TILES/south/{Z}/{X}/{-Y}.PNG
  quad: $TILES/t/quad/{quadkey}.jpeg?g=1
  wms: {url: "$TILES/t/wms/ows?request=GetMap&format=image%2Fpng&bbox={bbox}&time=now", params: [time, layers]}
  shards: {url: "$TILES/{s}/{z}/{x}/{y}{r}.webp", subdomains: [a, b]}
  offset: {url: "$TILES/offset/{z}/{x}/{y}.png", zoom_offset: -1}
  twice: $TILES/twice/{z}/{z}-{x}-{y}.png8?x={x}&scale={r}
  spaces: $TILES/two words/%7Ba%7D/{z}/{x}/{y}.png?q=a%20b&r=a+b;c
  signed: {url: "$TILES/signed/{z}/{x}/{y}.png?key=SECRET", headers: {Authorization: Bearer SECRET, User-Agent: mine, Referer: "https://example.org/", X-Team: ""}}
  json: $TILES/json/{z}/{x}/{y}.json
  geojson: $TILES/geojson/{z}/{x}/{y}.geojson
  svg: $TILES/svg/{z}/{x}/{y}.svg
  mvt: $TILES/mvt/{z}/{x}/{y}.mvt
  terrain: $TILES/terrain/{z}/{x}/{y}.terrain`, requests: `
		/south/5/16/11.png
		/quad/5/16/11.jpg
		/quad/0/0/0
		/wms/5/16/11.png
		/wms/0/0/0?time=2020&LAYERS=a,b
		/wms/22/1/4194303
		/wms/5/16/11.jpg
		/shards/5/16/11.webp
		/shards/5/17/11@2x.webp
		/offset/5/16/11.png
		/offset/0/0/0.png
		/twice/5/16/11.png8
		/twice/5/16/11@2x.png
		/spaces/5/16/11.png
		/signed/5/16/11.png?key=mine
		/json/5/16/11.json
		/json/5/16/11.geojson
		/geojson/5/16/11.geojson
		/svg/5/16/11.svg
		/svg/5/16/11.png
		/mvt/5/16/11.pbf
		/terrain/5/16/11.terrain
		/5/16/11.png
		/tile?L=5&X=16&Y=11
		/WMTSCapabilities.xml
		/quad.json
		/wms.json
		/offset.json
		/twice.json
		/json.json
		/svg.json
		/terrain.json`},

	{name: "origin failures", shows: "status 502", config: `
defaults: {negative_ttl: 1h, params: [do]}
upstream: {max_tile_size: 64KiB}
layers:
  a: {url: "$TILES/a/{z}/{x}/{y}.png?key=SECRET", headers: {X-Api-Key: SECRET, Authorization: Bearer SECRET, Referer: "https://example.org/"}}
  kept: {url: "$TILES/kept/{z}/{x}/{y}.png", ignore_no_store: true, ttl: 2h}
  vector: $TILES/vector/{z}/{x}/{y}.pbf
  down: $DOWN/{z}/{x}/{y}.png`, requests: `
		/a/5/16/11.png?do=status:204
		/a/5/16/11.png?do=status:304
		/a/5/16/11.png?do=status:401
		/a/5/16/11.png?do=status:403
		/a/5/16/11.png?do=status:404
		/a/5/16/11.png?do=status:410
		/a/5/16/11.png?do=status:429
		/a/5/16/11.png?do=status:500
		HEAD /a/5/16/11.png?do=status:503
		$KVP&$AT&LAYER=a&do=status:404
		$KVP&$AT&LAYER=a&do=status:502
		/a/WebMercatorQuad/5/16/11.png?do=status:504
		/a/5/16/11.png?do=type:text/html
		/a/5/16/11.png?do=type:image/png
		/vector/5/16/11.pbf?do=type:application/x-protobuf
		/vector/5/16/11.pbf?do=status:200
		/a/5/16/11.png?do=cut
		/a/5/16/11.png?do=garble
		/a/5/16/11.png?do=header:Content-Encoding:br
		/a/5/16/11.png?do=header:Content-Encoding:gzip
		/a/5/16/11.png?do=header:Cache-Control:no-store
		/a/5/16/11.png?do=header:Cache-Control:private
		/a/5/16/11.png?do=header:Cache-Control:max-age=7200
		/a/5/16/11.png?do=header:Cache-Control:max-age=0,s-maxage=3600
		/a/5/16/11.png?do=header:Vary:*
		/a/5/16/11.png?do=header:Set-Cookie:a=1
		/a/5/16/11.png?do=revalidate
		/kept/5/16/11.png?do=header:Cache-Control:no-store
		/kept/5/16/11.png?do=header:Cache-Control:private
		/a/5/16/11.png?do=loop
		/a/5/16/11.png?do=redirect:/moved/5/16/11.png
		/a/5/16/11.png?do=redirect:$OTHER/moved/5/16/11.png
		/a/5/16/11.png?do=redirect:$OTHER/moved/5/16/11.png%3Fkey=SECRET%26v=1
		/down/5/16/11.png`},

	{name: "a silent origin", shows: "status 504", config: `
upstream: {timeout: 200ms}
layers: {only: "$SILENT/{z}/{x}/{y}.png"}`, requests: `
		/5/16/11.png`},

	{name: "guarded layers", shows: "X-Cache: HIT", config: `
cors: {origins: ["https://maps.example.org"]}
trusted_proxies: [127.0.0.1]
layers:
  open: $TILES/open/{z}/{x}/{y}.png
  keyed: {url: "$TILES/keyed/{z}/{x}/{y}.png", params: [time, key], zoom: 0-9, auth: {keys: [good, "a b+c"]}}
  asked: {url: "$TILES/asked/{z}/{x}/{y}.png", auth: {keys: [listed], url: "$AUTH/check?site=1", ttl: 1h}}`, requests: `
		/keyed/5/16/11.png?key=good
		/keyed/5/16/11.png
		/keyed/5/16/11.png?key=bad
		/keyed/5/16/11.png?key=
		/keyed/5/16/11.png?KEY=good&time=1
		/keyed/5/16/11.png?%6Bey=g%6Fod
		/keyed/5/16/11.png?key=a+b%2Bc
		/keyed/5/16/11.png?key=a%20b+c
		/keyed/5/16/11.png?key=good&key=bad
		/keyed/5/16/11.png?key=bad&key=good
		/keyed/5/16/11.png?time=1;key=good
		/keyed/5/16/11.png?key=good%
		/keyed/5/16/11.png | Authorization: Bearer good
		/keyed/5/16/11.png?key=bad | authorization: bearer  good
		/keyed/5/16/11.png | Authorization: Basic good
		/keyed/5/16/11.png | If-None-Match: *
		/%6Beyed/5/16/11.png
		/keyed/10/16/11.png
		/keyed/10/16/11.png?key=good
		/keyed/x/16/11.png
		/keyed/16/11.png
		/keyed/WebMercatorQuad/5/16/11.png
		/tile?layer=keyed&L=5&X=16&Y=11
		/tile?layer=keyed&L=5&X=16&Y=11&key=good
		$KVP&$AT&LAYER=keyed
		$KVP&$AT&LAYER=keyed&STYLE=night
		$KVP&$AT&LAYER=keyed&key=good
		/keyed.json
		/keyed.json?key=a+b%2Bc
		/keyed.json | Authorization: Bearer good
		/keyed/changes
		/keyed/changes?key=good
		HEAD /keyed/5/16/11.png
		POST /keyed/5/16/11.png
		POST /keyed/10/16/11.png
		OPTIONS /keyed/5/16/11.png | $PREFLIGHT
		OPTIONS /keyed/10/16/11.png
		/asked/5/16/11.png?key=good
		/asked/5/16/11.png?key=listed
		/asked/5/16/11.png
		/asked/5/16/11.png?key=b%26d
		/asked/5/16/11.png?key=crash
		/asked/5/16/11.png | Cookie: a=1 | Cookie: user=good
		/asked/5/16/11.png | Authorization: Basic good
		/asked.json?key=good
		/WMTSCapabilities.xml
		/WMTSCapabilities.xml?key=good
		/WMTSCapabilities.xml?key=crash
		# CORS for listed sites, and a proxy in front
		/open/5/16/11.png | Origin: https://maps.example.org
		/open/5/16/11.png | Origin: https://other.example.org
		/keyed/5/16/11.png | Origin: https://MAPS.example.org
		/open.json | Origin: https://maps.example.org
		/open/changes | Origin: https://maps.example.org
		OPTIONS /open/5/16/11.png | Origin: https://other.example.org | Access-Control-Request-Method: GET
		/open.json | X-Forwarded-Proto: https | X-Forwarded-Host: front.example | X-Forwarded-Port: 8443 | X-Forwarded-Prefix: /maps/
		/open.json | Forwarded: for=192.0.2.1;proto=https;host="front.example"
		/open.json | X-Forwarded-Host: a"b<c`},

	{name: "GeoServer", shows: "X-Cache: HIT", addedLayers: `"topp:draft": {metatile: 1}`, config: `
origin: $GEO/geoserver
defaults: {negative_ttl: 1h}
layers:
  "topp:mines": {ttl: 1h, params: [env], zoom: 0-12}
  extra: $TILES/extra/{z}/{x}/{y}.png`, requests: `
		$WMTS&$MERCATOR&LAYER=topp:roads&STYLE=
		$WMTS&$MERCATOR&LAYER=topp%3Aroads&STYLE=plain
		$WMTS&$MERCATOR&LAYER=topp:roads&STYLE=night
		$WMTS&$MERCATOR&LAYER=topp:roads&STYLE=unknown
		$WMTS&$DEGREES&LAYER=topp:roads
		$WMTS&$MERCATOR&LAYER=Stra%C3%9Fen+2
		$WMTS&$MERCATOR&LAYER=atlas
		$WMTS&$MERCATOR&LAYER=topp:staff | Cookie: sso=1
		$WMTS&$MERCATOR&LAYER=topp:draft
		$WMTS&$MERCATOR&LAYER=unknown
		$WMTS&$MERCATOR
		$WMTS&LAYER=topp:roads&TILEMATRIXSET=EPSG:900913&$AT
		$WMTS&$MERCATOR&LAYER=topp:roads&TIME=2020
		$WMTS&$MERCATOR&LAYER=topp:roads&time=%32020&
		$WMTS&$MERCATOR&LAYER=topp:roads&time=2020&TIME=2020
		$WMTS&$MERCATOR&LAYER=topp:roads&dim=1&DIM=2
		$WMTS&$MERCATOR&LAYER=topp:roads&cql_filter=a+like+'%25b%2B'&env=a:1;b:2
		$WMTS&$MERCATOR&LAYER=topp:roads&time=100%
		$WMTS&$MERCATOR&LAYER=topp:roads&time%20=1
		$WMTS&$MERCATOR&LAYER=topp:roads&flag&=1
		$WMTS&$MERCATOR&LAYER=topp:roads&request=gettile$MANY
		$WMTS&$MERCATOR&LAYER=topp:roads&session=1&appid=2&postcode=3&signature=4
		$WMTS&$MERCATOR&LAYER=topp:mines&time=2020&env=1
		$GWC/wmts?layer=topp:roads&Request=GetTile&Service=WMTS&Format=image%2Fjpeg&$MERCATOR
		$GWC/wmts/rest/topp:roads/plain/EPSG:900913/EPSG%3A900913%3A6/11/16?format=image/png
		$GWC/wmts/rest/topp:roads//EPSG:900913/EPSG:900913:5/11/16?format=image/png
		$GWC/wmts/rest/topp:roads/EPSG:4326/EPSG:4326:3/2/8?FORMAT=image%2Fpng
		$GWC/wmts/rest/Stra%C3%9Fen%202/night/EPSG:900913/EPSG:900913:5/11/16?format=image/png
		$GWC/wmts/rest/topp:roads/plain/EPSG:900913/EPSG:900913:5/11/16
		$GWC/tms/1.0.0/topp%3Aroads@EPSG%3A900913@png/5/16/20.png
		$GWC/tms/1.0.0/topp:roads@EPSG:900913@png/7/16/11.png?flipy=TRUE
		$GWC/tms/1.0.0/topp:roads@EPSG:4326@jpeg/3/8/5.jpeg
		$GWC/gmaps?layers=topp:roads&zoom=8&x=16&y=11&format=image/png
		# WMS
		/geoserver/wms?$GETMAP&$BOX&LAYERS=topp:roads
		/geoserver/ows?layers=topp:roads&$BOX&$GETMAP&EXCEPTIONS=application/vnd.ogc.se_inimage
		/geoserver/wms?$GETMAP&$BOX&LAYERS=topp:roads&TRANSPARENT=true&TILED=true
		/geoserver/wms?$GETMAP&$BOX&LAYERS=topp:roads,topp:mines
		/geoserver/wms?$GETMAP&$BOX&LAYERS=topp:draft
		/geoserver/wms?$GETMAP&$BOX&LAYERS=topp:mines&transparent=false
		/geoserver/wms?$GETMAP&LAYERS=atlas&VERSION=1.3.0&CRS=EPSG:900913&BBOX=0,0,20037508.34,20037508.34
		/geoserver/wms?$GETMAP&LAYERS=atlas&VERSION=1.3.0&CRS=CRS:84&BBOX=0,22.5,22.5,45
		/geoserver/wms?$GETMAP&$BOX&LAYERS=unknown
		/geoserver/wms?$GETMAP&$BOX&LAYERS=topp:roads&SLD_BODY=x
		$GWC/wms?$GETMAP&$BOX&LAYERS=atlas
		/geoserver/wms?$GETMAP&LAYERS=topp:roads&VERSION=1.3.0&CRS=EPSG:4326&BBOX=22.5,0,45,22.5
		/geoserver/wms?$GETMAP&LAYERS=topp:roads&VERSION=1.1.1&SRS=EPSG:4326&BBOX=0,22.5,22.5,45
		/geoserver/wms?$GETMAP&LAYERS=topp:roads&VERSION=1.1.1&SRS=EPSG:4326&BBOX=1,2,3,4
		# Our own routes
		/topp:roads/5/16/11.png
		/topp%3Aroads/9/16/11
		/topp:roads/5/16/11.jpg
		/topp:roads/5/16/11.webp
		/topp:roads/5/16/11@2x.png
		/topp:roads/5/16/11.png?time=2020
		/topp:roads/5/16/11.png?STYLE=night
		/topp:roads/5/16/11.png?env=a+b;c
		/topp:roads/5/16/11.png?authkey=ann&key=1&session=2
		/topp:roads/5/16/11.png | Authorization: Basic YW5uOnB3
		/topp:mines/5/16/11.png?time=2020&env=2
		/topp:mines/13/16/11.png
		/topp:states/5/16/11.png
		/topp:draft/5/16/11.png
		/topp:staff/5/16/11.png
		/topp:roads/WebMercatorQuad/5/16/11.png
		/tile?layer=topp:roads&L=5&X=16&Y=11&time=2020
		$KVP&$AT&LAYER=topp:roads&FORMAT=image/jpeg
		/extra/5/16/11.png
		/5/16/11.png
		/unknown/5/16/11.png
		/topp:states.json
		/topp:draft.json
		/topp:roads/changes
		/WMTSCapabilities.xml
		# Documents
		$GWC/wmts?SERVICE=WMTS&$CAPS
		$GWC/wmts?request=getcapabilities | Host: maps.example.org | Accept-Encoding: gzip
		$GWC/wmts?SERVICE=WMTS&$CAPS | If-None-Match: $ETAG
		$GWC/wmts?SERVICE=WMTS&$CAPS&authkey=ann
		HEAD $GWC/wmts?SERVICE=WMTS&$CAPS
		$GWC/wmts/rest/WMTSCapabilities.xml
		$GWC/tms/1.0.0/
		/geoserver/wms?SERVICE=WMS&$CAPS
		/geoserver/ows?SERVICE=WMS&VERSION=1.1.1&$CAPS
		/geoserver/wfs?SERVICE=WFS&$CAPS
		POST /geoserver/wfs | Content-Type: text/xml < <GetCapabilities/>
		# Credentials and pass-through
		$WMTS&$MERCATOR&LAYER=topp:staff&AuthKey=ann
		$WMTS&$MERCATOR&LAYER=topp:roads&%74oken=1
		$WMTS&$MERCATOR&LAYER=topp:roads | Authorization: Basic YW5uOnB3
		$WMTS&$MERCATOR&LAYER=topp:roads | Cookie: theme=dark; JSESSIONID=ann
		$WMTS&$MERCATOR&LAYER=topp:roads | Cookie: theme=dark
		HEAD $WMTS&$MERCATOR&LAYER=topp:roads
		POST $WMTS&$MERCATOR&LAYER=topp:roads < body
		OPTIONS $WMTS&$MERCATOR&LAYER=topp:roads
		OPTIONS $WMTS&$MERCATOR&LAYER=topp:roads | $PREFLIGHT
		OPTIONS /geoserver/wfs | $PREFLIGHT
		POST /topp:roads/5/16/11.png
		PUT /geoserver/wfs?a=1;b=%zz+c < body
		/geoserver/wfs | X-Forwarded-For: 192.0.2.1 | X-Forwarded-Host: front.example | Forwarded: host=front.example | Referer: $PROXY/geoserver/web/
		/geoserver
		/geoserver/
		/geoserver/web/
		POST /geoserver/j_spring_security_check | Origin: $PROXY | Content-Type: application/x-www-form-urlencoded < username=ann
		/geoserver//wfs
		/geoserver/a%2Fb
		/geoserver/../other
		/geoserver/%2e%2e/other
		/geoserver/..;/other
		/geoserverx
		/`},

	{name: "GeoServer with a key", shows: "X-Cache: HIT", config: `
origin: $GEO/geoserver
layers: {"topp:mines": {auth: {keys: [good]}}}`, requests: upgradeGuardedSite},

	{name: "GeoServer with an auth service", shows: "AUTH got", config: `
origin: $GEO/geoserver
layers: {"topp:mines": {auth: {url: "$AUTH/check", ttl: 1h}}}`, requests: upgradeGuardedSite},

	{name: "GeoServer guarded by default", shows: "X-Cache: HIT", config: `
origin: $GEO/geoserver
defaults: {auth: {keys: [good]}}
layers: {"topp:roads": {auth: false}}`, requests: upgradeGuardedSite},

	{name: "GeoServer with our credentials", shows: "for SECRET", config: `
origin: $GEO/geoserver?authkey=SECRET&map=a&session=s1&appid=a1&postcode=10115
public_url: https://example.org/maps/
credentials: {headers: [X-User], cookies: [sso], params: [sig]}
defaults: {headers: {X-Api-Key: SECRET}}`, requests: `
		$WMTS&$MERCATOR&LAYER=topp:staff
		$WMTS&$MERCATOR&LAYER=topp:staff&map=a
		$WMTS&$MERCATOR&LAYER=topp:staff&authkey=ann
		$WMTS&$MERCATOR&LAYER=topp:staff&session=s2
		$WMTS&$MERCATOR&LAYER=topp:staff&SIG=1
		$WMTS&$MERCATOR&LAYER=topp:staff | X-User: ann
		$WMTS&$MERCATOR&LAYER=topp:staff | Cookie: sso=1
		/geoserver/wms?$GETMAP&$BOX&LAYERS=topp:roads
		/topp:roads/5/16/11.png?postcode=10115&sig=1
		/topp:roads.json
		$GWC/wmts?SERVICE=WMTS&$CAPS
		/geoserver/wms?SERVICE=WMS&$CAPS
		/geoserver/rest/users?$CAPS
		/geoserver/wfs?request=GetFeature
		/geoserver
		POST /geoserver/j_spring_security_check | Origin: https://example.org | Content-Type: application/x-www-form-urlencoded < username=ann`},

	{name: "a catalog of TileJSON", shows: "X-Cache: HIT", config: `
origin: $TILES
defaults: {negative_ttl: 1h}`, requests: `
		/v1/png/6/16/11.png
		/v1/png8/5/16/11.png8
		/v1/json/5/16/11.json
		/v1/svg/5/16/11.svg
		/v1/pbf/5/16/11.pbf
		/v1/big/5/16/11.png
		/martin/5/16/11
		/martin/x/16/11
		/martin/changes
		/png/5/16/11.png
		/png/5/16/11
		/png/5/16/11.jpg
		/png/5/16/11@2x.png
		/png/5/99/11.png
		/png/x/16/11.png
		/png/5/16
		/png8/5/16/11.png8
		/png8/5/16/11.png
		/png32/5/16/11.png32
		/jpg/5/16/11.jpg
		/jpeg/5/16/11.jpg
		/webp/5/16/11.webp
		/pbf/5/16/11.pbf
		/mvt/5/16/11.pbf | Accept-Encoding: gzip
		/json/5/16/11.json
		/json/5/16/11
		/geojson/5/16/11.geojson
		/geojson/5/16/11.json
		/svg/5/16/11.svg
		/terrain/5/16/11.terrain
		/v1/terrain/5/16/11.terrain
		/bare/5/16/11
		/big/5/16/11.png
		/big/WebMercatorQuad_512/5/16/11.png
		/big/WebMercatorQuad/5/16/11.png
		/v1/south/5/16/20.png
		/south/1/1/1.png
		/tile?layer=south&L=5&X=16&Y=11
		/signed/5/16/11.png
		/v1/signed/5/16/11.png?map=a&session=s1&appid=a1&postcode=10115&key=k1&v=2
		/signed/5/16/11.png?map=a&v=2
		/v1/query/tile?z=5&x=16&y=11
		/v1/query/tile?y=11&x=16&z=5
		/query/5/16/11.png
		/a%2Fb/5/16/11.png
		/a/b/5/16/11.png
		/a/b/5/16/11
		/a/b/WebMercatorQuad/5/16/11.png
		/a%2Fb.json
		/a%2Fb/changes
		/a/b/changes
		/5/16/11.png
		POST /png/5/16/11.png < body
		POST /tile?layer=png&L=5&X=16&Y=11 < body
		/catalog
		/signed
		/south | Host: maps.example.org
		/bare.json
		/big.json
		/png8.json
		/json.json
		/svg.json
		/WMTSCapabilities.xml
		/nowhere
		# Failures, which a client of the origin's own URLs gets in the origin's way
		/v1/png/5/16/11.png?do=status:204
		/v1/png/5/16/11.png?do=status:404
		/v1/png/5/16/11.png?do=status:401
		/v1/png/5/16/11.png?do=status:500
		/v1/png/5/16/11.png?do=garble
		/v1/png/5/16/11.png?do=header:Cache-Control:private
		/v1/png/5/16/11.png?do=redirect:/moved/5/16/11.png
		/png/5/16/11.png?do=status:401
		/png/5/16/11.png?do=status:500
		/not/a/layer?do=garble
		/not/a/layer?do=redirect:$TILES/png
		/not/a/layer?do=redirect:$OTHER/png
		/not/a/layer?do=header:Content-Location:$TILES/png`},

	{name: "one TileJSON", shows: "X-Cache: HIT", config: `
origin: $TILES/south.json?key=SECRET`, requests: `
		/v1/south/5/16/20.png
		/5/16/11.png
		/tile?L=5&X=16&Y=11
		/south.json
		/south.json?token=mine
		/catalog`},

	{name: "tiles on another host", shows: "OTHER got GET /5/16/11.png", config: `
origin: $TILES/far.json?key=SECRET&map=a&session=s1
defaults: {headers: {X-Api-Key: SECRET, Referer: "https://example.org/"}}`, requests: `
		/far/5/16/11.png
		/6/16/11.png?v=1
		/6/16/11.png?v=1&token=mine
		/far.json`},

	{name: "WMS capabilities as the origin", shows: "X-Cache: HIT", addedLayers: `"topp:roads": {metatile: 1}`, config: `
origin: $GEO/geoserver/wms?map=a&SERVICE=WMS&$CAPS&appid=a1
layers:
  "topp:mines": {}`, requests: `
		/topp:roads/5/16/11.png
		/topp:roads/5/16/11.jpg?time=2020
		/geoserver/ows?$GETMAP&$BOX&LAYERS=topp:mines&map=a
		/geoserver/wms?SERVICE=WMS&$CAPS
		/geoserver/web/`},

	{name: "MapProxy", shows: "X-Cache: HIT", config: `
origin: $MAPPROXY
defaults: {ttl: 1h, ignore_no_store: true}`, requests: `
		/wmts/live/webmercator/5/16/11.png
		/wmts/live/geodetic/3/4/1.png
		/wmts/live/utm32/2/1/1.png
		/service?SERVICE=WMTS&REQUEST=GetTile&VERSION=1.0.0&LAYER=live&STYLE=&FORMAT=image/png&TILEMATRIXSET=webmercator&$AT
		/tms/1.0.0/live/webmercator/4/16/20.png
		/tiles/live/webmercator/5/16/11.png
		/tiles/live/webmercator/5/16/11.png?origin=nw
		/tiles/1.0.0/live/webmercator/5/16/20.png?origin=sw
		/service?$GETMAP&$BOX&LAYERS=live
		/service?$GETMAP&LAYERS=live&VERSION=1.1.1&SRS=EPSG:900913&BBOX=0,0,20037508.34,20037508.34&transparent=false
		/service?$GETMAP&LAYERS=live&VERSION=1.3.0&CRS=CRS:84&BBOX=0,22.5,22.5,45
		/live/5/16/11.png
		/live.json
		/WMTSCapabilities.xml
		/wmts/1.0.0/WMTSCapabilities.xml
		/service?SERVICE=WMS&$CAPS
		/tms/1.0.0/
		/tms/1.0.0/live/webmercator
		/demo`},
}

// upgradeGuardedSite is for a GeoServer whose layer topp:mines, a member of atlas, takes the key "good".
const upgradeGuardedSite = `
	$WMTS&$MERCATOR&LAYER=topp:mines&key=good
	$WMTS&$MERCATOR&LAYER=topp:mines
	$WMTS&$MERCATOR&LAYER=topp:mines&KEY=bad
	$WMTS&$MERCATOR&LAYER=topp:mines | Authorization: Bearer good
	$WMTS&$MERCATOR&LAYER=topp:mines&key=good | Authorization: Basic good
	$WMTS&$MERCATOR&LAYER=topp:mines | Cookie: JSESSIONID=ann
	$WMTS&$MERCATOR&LAYER=topp:roads
	$WMTS&$MERCATOR&LAYER=topp:roads&key=bad
	$WMTS&$MERCATOR&LAYER=topp:roads&authkey=ann
	$WMTS&$MERCATOR&LAYER=topp:staff
	$WMTS&$MERCATOR&LAYER=topp:staff&key=good
	$WMTS&$MERCATOR&LAYER=atlas&key=good
	$WMTS&$MERCATOR&LAYER=atlas
	/geoserver/wms?$GETMAP&$BOX&LAYERS=atlas&key=good
	/geoserver/wms?$GETMAP&$BOX&LAYERS=atlas
	/geoserver/wms?key=good&$GETMAP&$BOX&LAYERS=topp:roads,topp:mines
	/geoserver/wms?$GETMAP&$BOX&LAYERS=topp:roads,topp:mines
	/geoserver/wms?$GETMAP&$BOX&LAYERS=topp:roads,topp:mines&key=crash
	/geoserver/wms?$GETMAP&$BOX&LAYERS=topp:roads&layers=topp:mines
	/atlas/5/16/11.png?key=good
	/atlas/5/16/11.png
	/atlas/5/99/11.png
	/atlas.json
	/atlas/changes
	/topp:mines/5/16/11.png
	/topp:mines.json?key=good
	/topp:roads/5/16/11.png?key=bad
	/WMTSCapabilities.xml
	/WMTSCapabilities.xml?key=good
	$GWC/wmts?SERVICE=WMTS&$CAPS
	$GWC/wmts?SERVICE=WMTS&$CAPS&key=good
	/geoserver/wfs?request=GetFeature
	/geoserver/wfs?a=1&key=good&b=%zz+c;d&&KEY=other
	/geoserver/wfs?key=good
	/geoserver/wfs | Authorization: Bearer good
	/geoserver?key=good
	POST /geoserver/wfs < body
	POST /geoserver/wfs?key=good < body
	OPTIONS /geoserver/wfs
	OPTIONS /geoserver/wfs | $PREFLIGHT
	/outside`
