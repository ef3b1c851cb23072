# An origin that needs no data: each tile is drawn with its own coordinates.
services:
  wmts: {kvp: true, restful: true}
  tms: {use_grid_names: true}
  wms: {md: {title: Example origin}}

layers:
  - {name: example, title: Example, sources: [example]}

caches:
  example:
    grids: [webmercator]
    sources: [debug]
    meta_size: [1, 1]
    meta_buffer: 0
    disable_storage: true

sources:
  debug: {type: debug}

grids:
  webmercator: {base: GLOBAL_WEBMERCATOR, origin: nw}

globals:
  cache: {base_dir: /tmp/mapproxy}
