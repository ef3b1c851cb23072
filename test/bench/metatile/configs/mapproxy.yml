services: {wmts: {restful_template: "/{Layer}/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}.{Format}"}}
globals:
  cache: {base_dir: tiles, meta_size: [{{.Metatile}}, {{.Metatile}}], meta_buffer: {{.Gutter}}}
  image: {paletted: {{.Paletted}}, formats: {image/jpeg: {encoding_options: {jpeg_quality: {{.Quality}}}}}}
grids: {xyz: {base: GLOBAL_WEBMERCATOR}}
layers: [{name: world, title: World, sources: [tiles]}]
caches:
  tiles: {grids: [xyz], sources: [wms], format: {{.Type}}, request_format: image/png, link_single_color_images: true}
sources:
  wms:
    type: wms
    supported_srs: ["EPSG:3857"]
    concurrent_requests: {{.Concurrency}}
    req: {url: "{{.Origin}}", layers: world, transparent: {{.Transparent}}}
