"""assemble_owslib.py URL VERSION OUT: saves a map of the layer globe, and prints the exception for a system that it lacks."""
import sys

from owslib.util import ServiceException
from owslib.wms import WebMapService

url, version, out = sys.argv[1:]
wms = WebMapService(url, version=version)
layer = wms["globe"]
assert layer.boundingBoxWGS84 == (-180, -90, 180, 90), layer.boundingBoxWGS84
assert layer.boundingBox[:4] == (-180, -90, 180, 90), layer.boundingBox
assert layer.attribution["title"] == "A & B"
asked = dict(layers=["globe"], bbox=(-22.5, 11.25, 45, 56.25), size=(192, 128), format=wms.getOperationByName("GetMap").formatOptions[0])
with open(out, "wb") as file:
    file.write(wms.getmap(srs="EPSG:4326", **asked).read())
try:
    wms.getmap(srs="EPSG:3857", **asked)
except ServiceException as error:
    print(error)
