"""Compares the grids and tiles of two WMTS services, and prints the names of the grids compared."""
import math
import sys

from owslib.wmts import WebMapTileService

theirs, ours = (WebMapTileService(url) for url in sys.argv[1:])
for name in sorted(set(theirs["base"].tilematrixsetlinks) - {"webmercator"}):
    a, b = theirs.tilematrixsets[name], ours.tilematrixsets[name]
    assert name in ours["base"].tilematrixsetlinks, name
    assert a.crs.split(":")[-1] == b.crs.split(":")[-1], (a.crs, b.crs)
    for m, n in zip(a.tilematrix.values(), b.tilematrix.values(), strict=True):
        assert m.topleftcorner == n.topleftcorner, (m.topleftcorner, n.topleftcorner)
        assert math.isclose(m.scaledenominator, n.scaledenominator), (m.scaledenominator, n.scaledenominator)
        for size in ("tilewidth", "tileheight", "matrixwidth", "matrixheight"):
            assert getattr(m, size) == getattr(n, size), (name, size)
    tile = {"layer": "base", "tilematrixset": name, "row": 2, "column": 5, "format": "image/png"}
    assert theirs.gettile(tilematrix="04", **tile).read() == ours.gettile(tilematrix="4", **tile).read(), name
    print(name)
