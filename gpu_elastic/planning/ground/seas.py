"""Water in gridded models: the samples without shear become a layer, and its floor an interface."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.grids.sampling.summary import check_cover, gridded, outline
from gpu_elastic.model import scratch
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.fields import Gridded, derived
from gpu_elastic.model.materials import Isotropic, Lame, Material
from gpu_elastic.model.surfaces import Surface, heights
from gpu_elastic.planning.ground import air
from gpu_elastic.planning.ground.staircase import Staircase, confined

SHEAR = {"psv": ("vs", "mu", "c55"), "sh": ("vs", "mu", "c44")}  # parameters that vanish in water
LOSSLESS_Q = 1e6  # for samples that have no Q, among others that have one
MIN_WATER_SPEED = 1000.0  # m/s: faster than sound in air, and slower than in water
_PLACEHOLDER_WATER = Isotropic(vp=1500.0, vs=0.0, rho=1000.0)  # for SH, which leaves it out


@dataclass(frozen=True)
class Sublayer:
    """A layer of the case, or a part of one that is all water or all solid.

    Attributes:
        layer: The layer's number in the case.
        key: The sublayer's name in messages.
        material: Its material.
        bottom_key: The name of its lower surface in messages.
        bottom: That surface.
    """

    layer: int
    key: str
    material: Material
    bottom_key: str
    bottom: Surface


def split_at_water(
    domain: Domain, motion: str, periodic: bool = False
) -> tuple[tuple[str, Surface], list[Sublayer], list[str]]:
    """Divide a domain's layers into water and solid.

    Returns:
        The name and the surface of the top, the sublayers from the top down, and notes on the
        water that was found. For SH motion, water at the top is left out and its floor is the top.
    """
    x, _ = outline(domain)
    top_key = "domain.top"
    top = domain.top
    sublayers: list[Sublayer] = []
    notes = []
    for k, layer in enumerate(domain.layers):
        key = f"layers[{k}]"
        undivided = Sublayer(k, key, layer.material, f"{key}.bottom", layer.bottom)
        if sublayers:
            above = sublayers[-1]
            upper_surface = above.bottom
            may_thin_out = above.material.fluid
        else:
            upper_surface = top
            may_thin_out = motion == "sh"
        with within(key):
            parts = list(_divide(undivided, upper_surface, x, motion, may_thin_out, periodic))

        for part in parts:
            if part.material.fluid and part is not undivided:
                note = f"{key} has water down to z = {_span(heights(key, part.bottom, x))}"
                if motion == "sh":
                    if sublayers or (part is parts[-1] and layer is domain.layers[-1]):
                        raise InputError(
                            f"{note}, which SH waves cannot cross. End the model there"
                        )
                    top_key = part.bottom_key
                    top = part.bottom
                    notes.append(f"{note}, left out for SH: its floor is the top, and depth 0")
                    continue
                notes.append(f"{note}: {_describe_water(part.material, layer.material.lossy)}")
            namesakes = sum(earlier.key.startswith(part.key) for earlier in sublayers)
            if namesakes and part.key != key:
                part = replace(part, key=f"{part.key} {namesakes + 1}")
            sublayers.append(part)
    return (top_key, top), sublayers, notes


def _divide(
    layer: Sublayer, top: Surface, x: Array, motion: str, may_thin_out: bool, periodic: bool
) -> Iterator[Sublayer]:
    """Yield a layer's fluid and solid parts, from its ``top`` down.

    Water must reach from side to side, unless it is at the top and ``may_thin_out``.
    """
    material = layer.material
    models = gridded(material)
    key = next((key for key in SHEAR[motion] if key in models), None)
    if key is None or not _has_zeros(models[key].values):
        yield layer
        return
    samples = _ShearSamples(material, key, top, layer.bottom, x)
    name = f"layers[{layer.layer}]"
    ends = x[0], x[-1]
    if samples.has_sea():
        stairs = samples.interface(lower=samples.solid, upper=samples.water)
        floor = stairs.surface(ends, periodic)
        floor_z, top_z, bottom_z = (heights(name, s, x) for s in (floor, top, layer.bottom))
        check_cover({key: models[key]}, (ends, (bottom_z.min(), top_z.max())))
        if not may_thin_out:
            _refuse_shore(x, floor_z >= top_z, layer.layer)
        water: Material = _PLACEHOLDER_WATER
        if motion == "psv":
            water = _as_fluid(_one_side(material, stairs, upper=True), stairs)
        part = replace(layer, key=f"{name} (water)", material=water)
        if not (samples.solid & samples.clear_of_bottom).any():
            yield part
            return
        floor_key = f"the floor in {name}"
    elif (buried := samples.water & samples.inside & ~samples.sea).any():
        if not buried.any(axis=1).all():
            raise InputError(
                f"{samples.describe(buried)} are a pocket of fluid, which cannot be a layer: water "
                "must reach from side to side. Give them a solid's values, or make them a void in "
                "[[bodies]]"
            )
        stairs = samples.interface(lower=buried, upper=samples.solid)
        floor = stairs.surface(ends, periodic)
        lid = _one_side(material, stairs, upper=True)
        part = replace(layer, key=f"{name} (over water)", material=lid)
        floor_key = f"the water's top in {name}"
    else:
        yield layer
        return
    floor = confined(floor, top, layer.bottom, x)
    yield replace(part, bottom_key=floor_key, bottom=floor)
    below = replace(layer, material=_one_side(material, stairs, upper=False))
    yield from _divide(below, floor, x, motion, may_thin_out=False, periodic=periodic)


def _refuse_shore(x: Array, is_land: Array, layer: int) -> None:
    """Refuse a layer whose water does not cover every x."""
    if not is_land.any():
        return
    shore = x[np.argmax(is_land != is_land[0])]
    advice = ". If the layer above cuts the floor, end that one deeper" if layer > 0 else ""
    raise InputError(
        f"its water ends at a shore, near x = {shore:g}, but water must "
        "reach from side to side. End domain.x short of the shore, or give the land a "
        f"few samples of water; or leave the sea out, with domain.top on its floor{advice}"
    )


class _ShearSamples:
    """The samples of a shear model in the columns that a layer touches, sorted by what they hold.

    Masks are (column, level), with ascending levels.

    Attributes:
        key: The name of the shear parameter.
        model: Its gridded model.
        x, z: The columns and the levels, in metres.
        gap: The least distance between levels, in metres.
        top, bottom: The z of the layer's surfaces in each column.
        under_top: The samples that are not above the layer.
        inside: Those in the layer, its surfaces included.
        clear_of_bottom: The same, without those on its bottom.
        solid: Those with shear.
        water: Those without shear that are not air.
        sea: The water in the layer that has no solid over it.
    """

    def __init__(
        self, material: Material, key: str, top: Surface, bottom: Surface, x: Array
    ) -> None:
        model = gridded(material)[key]
        left, right = x[[0, -1]]
        start = max(np.searchsorted(model.x, left, "right") - 1, 0)
        columns = slice(start, np.searchsorted(model.x, right) + 1)
        self.key = key
        self.model = model
        self.x = model.x[columns]
        self.z = model.z

        # A model with one column, or one level, stands for the layer's whole extent that way.
        at = x if model.x.size == 1 else np.clip(self.x, left, right)
        top_z, bottom_z = (heights("a surface", surface, at) for surface in (top, bottom))
        highest, lowest = top_z.max(), bottom_z.min()
        if 1 in model.values.shape:
            top_z = np.full(self.x.size, highest)
            bottom_z = np.full(self.x.size, lowest)
        if model.z.size == 1:
            self.z = np.array([(highest + lowest) / 2])
            self.gap = float(highest - lowest)
        else:
            self.gap = float(np.diff(self.z).min())
        self.top = top_z + 1e-6 * self.gap
        self.bottom = bottom_z

        self.under_top = self.z <= self.top[:, None]
        self.inside = self.under_top & (self.z >= bottom_z[:, None])
        self.clear_of_bottom = self.under_top & (self.z > bottom_z[:, None])
        shear = model.values[columns]
        self.solid = shear > 0
        self.water = (shear == 0) & ~air.air_mask(material, key)[columns]
        self.sea = self.water & self.inside & ~_at_or_under(self.solid & self.under_top)
        vp: Any = material.parameters().get("vp", 0.0)
        if callable(vp):
            vp = vp(self.x, self.top - self.gap / 1e3)
        self._top_is_fast = bool(np.all(vp > MIN_WATER_SPEED))

    def has_sea(self) -> bool:
        """Return whether the layer starts with water.

        A single sample without shear in a column may be a mask of what lies over the top, drawn a
        little off. It counts only if every column has one, and it has the P speed of water or the
        layer has no solid.
        """
        depth = self.sea.sum(axis=1)
        if depth.max() > 1:
            return True
        return bool(depth.all() and (self._top_is_fast or not (self.solid & self.inside).any()))

    def interface(self, lower: Array, upper: Array) -> Staircase:
        """Return the staircase over each column's highest sample of the mask ``lower``.

        A column in which no sample of ``upper`` lies over that one is bare.
        """
        count = _at_or_under(lower & self.under_top).sum(axis=1)
        beneath_layer = min(self.z[0], self.bottom.min()) - 2 * self.gap
        z = np.concatenate([[beneath_layer], self.z, [np.inf]])
        under, over = z[count], z[count + 1]
        next_is_upper = np.pad(upper, ((0, 0), (0, 1)))[np.arange(count.size), count]
        has_upper_above = (upper & self.inside & (self.z > under[:, None])).any(axis=1)
        bare = ~(next_is_upper | has_upper_above)
        over = np.where(bare, self.top + 1.1 * self.gap, over)
        under = np.where(bare, self.top + self.gap / 10, under)
        return Staircase(self.x, over, under, bare)

    def describe(self, mask: Array) -> str:
        """Return how many samples a mask holds, and where, as the subject of a message."""
        i, j = np.nonzero(mask)
        origin = f" (from {self.model.name})" if self.model.name else ""
        return (
            f"{i.size:,} samples with {self.key} = 0{origin}, at x = {_span(self.x[i])} and "
            f"z = {_span(self.z[j])},"
        )


def _has_zeros(values: Array) -> bool:
    """Return whether any sample is zero, reading a large model a band at a time."""
    return any((scratch.load(values[:, j]) == 0).any() for j in scratch.bands(values.shape, 1))


def _at_or_under(mask: Array) -> Array:
    """Return the mask of each column from its highest marked sample down."""
    return np.logical_or.accumulate(mask[:, ::-1], axis=1)[:, ::-1]


def _one_side(material: Material, stairs: Staircase, upper: bool) -> Material:
    """Return a material whose gridded models hold only the samples on one side of an interface."""
    sides = {key: stairs.side(model, upper) for key, model in gridded(material).items()}
    changed: dict[str, Any] = {key: model for key, model in sides.items() if model}
    return replace(material, **changed)


def _as_fluid(material: Material, stairs: Staircase) -> Material:
    """Return the fluid that has a material's density and P speed, above a sea floor."""
    fields: dict[str, Any] = material.parameters()
    fields["qp"] = _water_quality(fields.get("qp"), stairs)
    # A uniform medium runs faster as a number. A model that is being differentiated has a
    # lineage, and must keep its samples.
    for key, model in fields.items():
        if isinstance(model, Gridded) and model._lineage is None and np.ptp(model.values) == 0:
            fields[key] = float(model.values.flat[0])
    shared = {"rho": fields["rho"], "qp": fields["qp"]}
    if "vp" in fields:
        return Isotropic(vp=fields["vp"], vs=0.0, **shared)
    return Lame(lam=fields.get("lam", fields.get("c33")), mu=0.0, **shared)


def _water_quality(qp: object, stairs: Staircase) -> Gridded | None:
    """Return the water's Q. It has none unless ``qp`` is gridded and has values in the water."""
    if not (isinstance(qp, Gridded) and qp.z.size > 1 and stairs.side(qp, upper=True)):
        return None
    has_value = np.isfinite(qp.values) & (qp.values > 0)
    in_water = qp.z >= np.interp(qp.x, stairs.x, stairs.over)[:, None]
    if not (has_value & in_water).any():
        return None
    return derived(qp, np.where(has_value, qp.values, LOSSLESS_Q))


def _describe_water(water: Material, layer_is_lossy: bool) -> str:
    """Return the ranges of the water's parameters, for a note."""
    parts = []
    for key, field in water.parameters().items():
        values = field.values if isinstance(field, Gridded) else field
        if key not in ("vs", "mu") and not callable(values):
            parts.append(f"{key} = {_span(values)}")
    if layer_is_lossy and not water.lossy:
        parts.append("no loss")
    return ", ".join(parts)


def _span(values: Any) -> str:
    """Format the range of some values as "a to b", or as "a" if they agree. NaN is ignored."""
    low, high = (f"{extreme.reduce(values, axis=None):.6g}" for extreme in (np.fmin, np.fmax))
    return low if low == high else f"{low} to {high}"
