"""The [[bodies]] of a case file."""

from typing import Any

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model.bodies import Body, Circle, Ellipse, Polygon
from gpu_elastic.readers.case.materials import MATERIAL_KEYS, MaterialReader
from gpu_elastic.readers.case.series import read_polyline

# Each shape's class, its required keys and its optional keys.
_ROUND_SHAPES: dict[str, tuple[type[Circle | Ellipse], list[str], list[str]]] = {
    "circle": (Circle, ["x", "z", "radius"], []),
    "ellipse": (Ellipse, ["x", "z", "radii"], ["tilt"]),
}
_SHAPES = (*_ROUND_SHAPES, "polygon")


def read_body(keys: Keys, materials: MaterialReader) -> Body:
    """Read one entry of [[bodies]]: a shape, and either a material or ``void = true``."""
    keys.allow([*_SHAPES, "void", *(key for key in MATERIAL_KEYS if key != "model_1d")])
    shape = keys.one_of(*_SHAPES)
    material_keys = keys.without(*_SHAPES, "void")
    void = checks.flag(keys.name("void"), keys.get("void", False))
    if void == bool(material_keys.values):
        conflict = f", not both ({', '.join(material_keys.values)})" if void else ""
        raise InputError(f"{keys.path} needs a material or void = true{conflict}")
    material = None if void else materials.read(material_keys)

    if shape == "polygon":
        in_file = isinstance(keys[shape], dict)
        points: Any = read_polyline(keys.table(shape)) if in_file else keys.pairs(shape)
        with keys.error_context(points="polygon"):
            return Polygon(points=points, material=material, void=void)
    table = keys.table(shape)
    body_class, required, optional = _ROUND_SHAPES[shape]
    table.allow([*required, *optional])
    geometry = {key: table[key] for key in [*required, *table.values]}
    with table.error_context():
        return body_class(**geometry, material=material, void=void)
