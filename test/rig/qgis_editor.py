"""qgis_editor.py URI WKT: adds a feature to a WFS layer, and saves the edit."""

import os
import sys

from qgis.core import QgsApplication, QgsFeature, QgsGeometry, QgsVectorLayer

application = QgsApplication([], False)
application.initQgis()
layer = QgsVectorLayer(sys.argv[1], "layer", "WFS")
feature = QgsFeature(layer.fields())
feature.setGeometry(QgsGeometry.fromWkt(sys.argv[2]))
saved = layer.startEditing() and layer.addFeature(feature) and layer.commitChanges()
print("valid:", layer.isValid(), layer.commitErrors(), flush=True)
os._exit(0 if saved else 1)  # QGIS can crash while Python takes its objects apart
