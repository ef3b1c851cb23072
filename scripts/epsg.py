#!/usr/bin/env python3
"""Writes internal/matrixset/epsg.txt from PROJ's database: scripts/epsg.py /usr/share/proj/proj.db > internal/matrixset/epsg.txt"""
import itertools
import sqlite3
import sys

EQUATOR_RADIUS = 6378137
DEGREE = 0.017453292519943278  # in radians; also stands for degrees, minutes and seconds

db = sqlite3.connect(f"file:{sys.argv[1]}?mode=ro", uri=True)
(version,) = db.execute("select value from metadata where key = 'EPSG.VERSION'").fetchone()
systems = db.execute("""
    select cast(system.code as int), axis.name, unit.type, unit.conv_factor
    from (select code, coordinate_system_code from projected_crs where auth_name = 'EPSG' union
          select code, coordinate_system_code from geodetic_crs where auth_name = 'EPSG' and type = 'geographic 2D') system
    join axis on axis.coordinate_system_auth_name = 'EPSG' and axis.coordinate_system_code = system.coordinate_system_code
        and axis.coordinate_system_order = 1
    join unit_of_measure unit on unit.auth_name = axis.uom_auth_name and unit.code = axis.uom_code
    order by 1""").fetchall()


def metres_per_unit(system):
    _, _, kind, factor = system
    return f"{(factor or DEGREE) * (EQUATOR_RADIUS if kind == 'angle' else 1):.12g}"


def write(label, belongs):
    runs = ([system[0] for system in run] for inside, run in itertools.groupby(systems, belongs) if inside)
    print(label, *(f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs))


print(f"# Derived by scripts/epsg.py from the EPSG Dataset {version}, which is owned by IOGP.")
print("# Each line is north-first, or the metres in a unit, and then its spans of codes. The rest are east first, in metres.")
write("north-first", lambda system: system[1] in ("Northing", "Geodetic latitude"))
for unit in sorted({metres_per_unit(system) for system in systems} - {"1"}):
    write(unit, lambda system: metres_per_unit(system) == unit)
