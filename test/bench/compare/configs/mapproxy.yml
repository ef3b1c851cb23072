services: {wmts: {restful_template: "/{Layer}/{TileMatrixSet}/{TileMatrix}/{TileCol}/{TileRow}.{Format}"}}
globals: {cache: {base_dir: tiles, meta_size: [1, 1], meta_buffer: 0}, image: {paletted: false}}
grids: {xyz: {base: GLOBAL_WEBMERCATOR}}
layers:
{{- range $layer, $_ := .Layers}}
  - {name: {{$layer}}, title: {{$layer}}, sources: [{{$layer}}_cache]}
{{- end}}
caches:
{{- range $layer, $_ := .Layers}}
  {{$layer}}_cache: {grids: [xyz], sources: [{{$layer}}_source]}
{{- end}}
sources:
{{- range $layer, $_ := .Layers}}
  {{$layer}}_source: {type: tile, grid: xyz, url: "http://{{$.Origin}}/{{$layer}}/%(z)s/%(x)s/%(y)s.png"}
{{- end}}
