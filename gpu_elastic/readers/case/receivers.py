"""The [[receivers]], [[spread]] and [[fibres]] of a case file."""

import numpy as np

from gpu_elastic import limits
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables.columns import TABLE_KEYS
from gpu_elastic.model.points import Fibre, Receiver
from gpu_elastic.readers.case import positions, series


def read_fibre(keys: Keys) -> Fibre:
    """Read one entry of [[fibres]], whose points are a list or a file."""
    keys.allow(["name", "points", "gauge_length", "spacing"])
    points = keys["points"]
    with keys.error_context(), np.errstate(all="ignore"):
        if isinstance(points, dict):
            points = series.read_polyline(keys.table("points"))
        return Fibre(
            points=points,
            gauge_length=keys["gauge_length"],
            spacing=keys.get("spacing"),
            name=keys.text("name", ""),
        )


def read_receivers(entries: list[Keys]) -> list[Receiver]:
    """Return every receiver, in the case's order. Their number is checked before any is built."""
    point_sets = []
    total = 0
    for keys in entries:
        with keys.error_context():
            points = _read_points(keys)
            total += len(points)
            limits.enforce("the number of receivers", total, limits.RECEIVERS)
        point_sets.append(points)
    receivers = []
    for keys, points in zip(entries, point_sets, strict=True):
        with keys.error_context():
            receivers += [Receiver(**points[i]) for i in range(len(points))]
    return receivers


def _read_points(keys: Keys) -> positions.PointSet:
    if "file" not in keys:
        return positions.from_keys(keys.allow([*positions.POINT_KEYS, "file"]), "receivers")
    keys.allow([*TABLE_KEYS, "name", "z", "depth"], " beside file")
    return positions.from_table(keys, series.read_stations(keys))
