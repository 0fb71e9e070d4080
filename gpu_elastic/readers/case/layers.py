"""The [domain] and [[layers]] of a case file."""

import warnings

from gpu_elastic import checks, limits
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model.domain import Domain, Layer
from gpu_elastic.model.surfaces import Surface, as_surface
from gpu_elastic.readers.case.materials import KEYS, Materials, way_of
from gpu_elastic.readers.case.series import read_profile
from gpu_elastic.readers.models.earth_models import read_earth_model


def read_domain(domain: Keys, entries: list[Keys], materials: Materials) -> Domain:
    domain.allow(["x", "top"])
    limits.enforce("the number of layers", len(entries), limits.LAYERS)
    left, right = domain.pair("x")
    if not left < right:
        raise InputError(f"domain.x = [{left:g}, {right:g}] must run from left to right")
    top = _surface(domain, "top") if "top" in domain else 0.0
    layers: list[Layer] = []
    motion = materials.motion
    for keys in entries:
        own = keys.allow(["bottom", *KEYS]).without("bottom")
        way, bottom = way_of(own, motion), _surface(keys, "bottom")
        if way == "model_1d":
            above = layers[-1].bottom if layers else top
            found = read_earth_model(materials.qualities(own, way), (left, right), above, bottom)
            while motion == "sh" and not layers and found[1:] and found[0].material.fluid:
                top = found.pop(0).bottom
                text = f"{keys.name(way)} has water down to z = {top:g}, left out for SH"
                warnings.warn(f"{text}: its floor is the top, and depth 0", CaseWarning, 2)
            layers += found
        else:
            layers.append(Layer(bottom=bottom, material=materials.read(own)))
    return Domain(x=(left, right), top=top, layers=layers)


def _surface(keys: Keys, key: str) -> Surface:
    value = keys[key]
    if isinstance(value, dict):
        return read_profile(keys.table(key), top=key == "top")
    if isinstance(value, str):
        raise InputError(
            f"{keys.name(key)} = {checks.shown(value)} must be a number, without quotes, "
            'a list of [x, z], or a table: { file = "..." }'
        )
    if isinstance(value, list):
        value = [checks.pair(f"{keys.name(key)}[{i}]", row) for i, row in enumerate(value)]
    return as_surface(keys.name(key), value)
