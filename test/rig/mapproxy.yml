# MapProxy's debug source draws each tile's own bounding box, so it needs no network.
sources:
  drawn: {type: debug}

grids:
  webmercator: {base: GLOBAL_WEBMERCATOR, origin: nw}
  geodetic: {base: GLOBAL_GEODETIC, origin: nw}
  utm32:
    srs: "EPSG:25832"
    origin: nw
    num_levels: 15
    bbox: [-46133.17, 5048875.268576, 1206211.101424, 6301219.54]

caches:
  kept: &one_tile_at_a_time
    sources: [drawn]
    grids: [webmercator, geodetic, utm32]
    meta_size: [1, 1]
    meta_buffer: 0
  redrawn:
    <<: *one_tile_at_a_time
    disable_storage: true

layers:
  - {name: base, title: Stored by MapProxy, sources: [kept]}
  - {name: live, title: Drawn for every request, sources: [redrawn]}

services:
  demo:
  wmts: {restful: true, kvp: true}
  tms: {use_grid_names: true}
  wms:
    md: {title: Test origin}
    srs: ["CRS:84", "EPSG:4326", "EPSG:3857", "EPSG:900913", "EPSG:25832"]
