"""qgis_client.py VIEWS: draws each of a JSON list of rig.QGISView to 0.png, 1.png and so on."""

import json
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
from qgis.PyQt.QtGui import QColor


def fail(uri, message):
    print(f"{uri}: {message}", flush=True)
    os._exit(1)


def draw(view, path):
    uri, box = view["Layer"], view["Box"]
    layer = QgsRasterLayer(uri, "layer", "wms")
    if not layer.isValid():
        fail(uri, layer.error().summary())
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(QgsCoordinateReferenceSystem(view["CRS"]))
    settings.setOutputSize(QSize(view["Width"], view["Height"]))
    settings.setExtent(QgsRectangle(box["West"], box["South"], box["East"], box["North"]))
    if view["Transparent"]:
        settings.setBackgroundColor(QColor(0, 0, 0, 0))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    for error in job.errors():
        fail(uri, error.message)
    job.renderedImage().save(path)


application = QgsApplication([], False)
application.initQgis()
for number, each in enumerate(json.loads(sys.argv[1])):
    draw(each, f"{number}.png")
os._exit(0)  # QGIS can crash while Python takes its objects apart
