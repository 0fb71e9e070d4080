"""The [[bodies]] of a case file."""

from typing import Any

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model.bodies import Body, Circle, Ellipse, Polygon
from gpu_elastic.readers.case.materials import KEYS, Materials
from gpu_elastic.readers.case.series import read_polyline

_SHAPES = ("circle", "ellipse", "polygon")


def read_body(keys: Keys, materials: Materials) -> Body:
    keys.allow([*_SHAPES, "void", *(key for key in KEYS if key != "model_1d")])
    shape, rest = keys.one_of(*_SHAPES), keys.without(*_SHAPES, "void")
    filling: dict[str, Any] = {"void": checks.flag(keys.name("void"), keys.get("void", False))}
    if filling["void"] == bool(rest.values):
        both = f", not both ({', '.join(rest.values)})" * filling["void"]
        raise InputError(f"{keys.path} needs a material or void = true{both}")
    if rest.values:
        filling["material"] = materials.read(rest)
    if shape == "polygon":
        given, name = keys[shape], keys.name(shape)
        points: Any = (
            read_polyline(keys.table(shape))
            if isinstance(given, dict)
            else [checks.pair(f"{name}[{i}]", p) for i, p in enumerate(checks.listed(name, given))]
        )
        with keys.blamed(points="polygon"):
            return Polygon(points=points, **filling)
    table, sizes = keys.table(shape), ["radius"] if shape == "circle" else ["radii", "tilt"]
    table.allow(["x", "z", *sizes])
    values = {key: table[key] for key in ["x", "z", sizes[0], *table.values]}
    with table.blamed():
        return (Circle if shape == "circle" else Ellipse)(**values, **filling)
