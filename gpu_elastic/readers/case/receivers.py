"""The [[receivers]], [[spread]] and [[fibres]] of a case file."""

import numpy as np

from gpu_elastic import limits
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.tables.columns import TABLE_KEYS
from gpu_elastic.model.points import Fibre, Receiver
from gpu_elastic.readers.case import places, series


def read_fibre(keys: Keys) -> Fibre:
    keys.allow(["name", "points", "gauge_length", "spacing"])
    points = keys["points"]
    with keys.blamed(), np.errstate(all="ignore"):
        return Fibre(
            points=series.read_polyline(keys.table("points")) if type(points) is dict else points,
            gauge_length=keys["gauge_length"],
            spacing=keys.get("spacing"),
            name=keys.text("name", ""),
        )


def read_receivers(entries: list[Keys]) -> list[Receiver]:
    """Every receiver, in the case's order. All are counted before any is made."""
    groups, total = [], 0
    for keys in entries:
        with keys.blamed():
            groups.append(_group(keys))
            total += len(groups[-1])
            limits.enforce("the number of receivers", total, limits.RECEIVERS)
    receivers = []
    for keys, group in zip(entries, groups, strict=True):
        with keys.blamed():
            receivers += [Receiver(**group[i]) for i in range(len(group))]
    return receivers


def _group(keys: Keys) -> places.Group:
    if "file" not in keys:
        return places.from_keys(keys.allow([*places.PLACE, "file"]), "receivers")
    keys.allow([*TABLE_KEYS, "name", "z", "depth"], " beside file")
    return places.from_table(keys, series.read_stations(keys))
