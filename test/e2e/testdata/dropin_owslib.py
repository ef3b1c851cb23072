"""Prints a digest of each tile that OWSLib fetches from the MapProxy at the given URL."""
import hashlib
import sys

from owslib.tms import TileMapService
from owslib.wms import WebMapService
from owslib.wmts import WebMapTileService

base = sys.argv[1]
answers = []
for capabilities, row in (("/service", 2), ("/wmts/1.0.0/WMTSCapabilities.xml", 3)):
    wmts = WebMapTileService(base + capabilities)
    for grid in ("webmercator", "geodetic", "utm32"):
        answers.append(wmts.gettile(layer="base", tilematrixset=grid, tilematrix="04", row=row, column=5, format="image/png"))
for version in ("1.1.1", "1.3.0"):
    wms = WebMapService(base + "/service", version=version)
    answers.append(wms.getmap(layers=["base"], srs="EPSG:4326", bbox=(0, 45, 45, 90), size=(256, 256), format="image/png"))
tms = TileMapService(base + "/tms/1.0.0/")
answers.append(tms.gettile(3, 2, 2, id=base + "/tms/1.0.0/base/webmercator"))
for answer in answers:
    print(hashlib.sha256(answer.read()).hexdigest())
