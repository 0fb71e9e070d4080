"""The [domain] and [[layers]] of a case file."""

from gpu_elastic import checks, limits
from gpu_elastic.errors import InputError, warn
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model.domain import Domain, Layer
from gpu_elastic.model.surfaces import Surface, as_surface
from gpu_elastic.readers.case.materials import MATERIAL_KEYS, MaterialReader
from gpu_elastic.readers.case.series import read_profile
from gpu_elastic.readers.models.earth_models import read_earth_model


def read_domain(domain: Keys, entries: list[Keys], materials: MaterialReader) -> Domain:
    """Read [domain] and the entries of [[layers]]. A 1D model may give several layers."""
    domain.allow(["x", "top"])
    limits.enforce("the number of layers", len(entries), limits.LAYERS)
    left, right = domain.pair("x")
    if left >= right:
        raise InputError(f"domain.x = [{left:g}, {right:g}] must run from left to right")
    top = _surface(domain, "top") if "top" in domain else 0.0
    layers: list[Layer] = []
    for keys in entries:
        material_keys = keys.allow(["bottom", *MATERIAL_KEYS]).without("bottom")
        form = materials.parameterisation(material_keys)
        bottom = _surface(keys, "bottom")
        if form != "model_1d":
            layers.append(Layer(bottom=bottom, material=materials.read(material_keys)))
            continue
        layer_top = layers[-1].bottom if layers else top
        options = materials.model_options(material_keys, form)
        model_layers = read_earth_model(options, (left, right), layer_top, bottom)
        if materials.motion == "sh" and not layers:
            while len(model_layers) > 1 and model_layers[0].material.fluid:
                top = model_layers.pop(0).bottom
                warn(
                    f"{keys.name(form)} has water down to z = {top:g}, left out for SH: its floor "
                    "is the top, and depth 0"
                )
        layers += model_layers
    return Domain(x=(left, right), top=top, layers=layers)


def _surface(keys: Keys, key: str) -> Surface:
    """Read a surface that is given as a height, a list of [x, z] or a file."""
    value = keys[key]
    if isinstance(value, dict):
        return read_profile(keys.table(key), top=key == "top")
    if isinstance(value, str):
        raise InputError(
            f"{keys.name(key)} = {checks.shown(value)} must be a number, without quotes, "
            'a list of [x, z], or a table: { file = "..." }'
        )
    if isinstance(value, list):
        value = keys.pairs(key)
    return as_surface(keys.name(key), value)
