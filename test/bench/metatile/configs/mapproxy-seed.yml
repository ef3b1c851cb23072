seeds:
  area: {caches: [tiles], coverages: [area], levels: [{{.Zoom}}]}
coverages:
  area: {srs: "EPSG:3857", bbox: [{{.Box}}]}
