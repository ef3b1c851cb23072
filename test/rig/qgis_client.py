"""qgis_client.py URI...: draws each layer of QGIS's WMS provider to 0.png, 1.png and so on."""

import os
import sys

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsRasterLayer,
    QgsRectangle,
)
from qgis.PyQt.QtCore import QSize


def fail(uri, message):
    print(f"{uri}: {message}", flush=True)
    os._exit(1)


def draw(uri, path):
    layer = QgsRasterLayer(uri, "layer", "wms")
    if not layer.isValid():
        fail(uri, layer.error().summary())
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:3857"))
    settings.setOutputSize(QSize(400, 300))
    settings.setExtent(QgsRectangle(500_000, 3_000_000, 4_500_000, 6_000_000))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    for error in job.errors():
        fail(uri, error.message)
    job.renderedImage().save(path)


application = QgsApplication([], False)
application.initQgis()
for number, layer_uri in enumerate(sys.argv[1:]):
    draw(layer_uri, f"{number}.png")
os._exit(0)  # QGIS can crash while Python takes its objects apart
