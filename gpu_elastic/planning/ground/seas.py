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

SHEAR = {"psv": ("vs", "mu", "c55"), "sh": ("vs", "mu", "c44")}
LOSSLESS = 1e6  # the Q of samples that have none, among others that have
SOUND = 1000.0  # m/s: faster than in air, and slower than in water


@dataclass(frozen=True)
class Sublayer:
    """A layer, or the water or the solid in one. ``layer`` is its number in the case."""

    layer: int
    key: str
    material: Material
    bottom_key: str
    bottom: Surface


def parted(
    piece: Sublayer, top: Surface, x: Array, motion: str, afloat: bool, periodic: bool
) -> Iterator[Sublayer]:
    """A layer's fluids and solids from the top down. ``afloat`` lets its water thin out."""
    material, models = piece.material, gridded(piece.material)
    key = next((key for key in SHEAR[motion] if key in models), None)
    if key is None or not _has_zeros(models[key].values):
        yield piece
        return
    samples = _Samples(material, key, top, piece.bottom, x)
    name = f"layers[{piece.layer}]"
    if samples.flooded():
        stairs = samples.under(samples.dry, samples.wet)
        floor = stairs.surface((x[0], x[-1]), periodic)
        z, high, low = (heights(name, s, x) for s in (floor, top, piece.bottom))
        check_cover({key: models[key]}, ((x[0], x[-1]), (low.min(), high.max())))
        if (z >= high).any() and not afloat:
            raise InputError(
                f"its water ends at a shore, near x = {_shore(x, z >= high):g}, but water must "
                "reach from side to side. End domain.x short of the shore, or give the land a "
                "few samples of water; or leave the sea out, with domain.top on its floor"
                + ". If the layer above cuts the floor, end that one deeper"
                * (piece.layer > 0)
            )
        water = _water(_side(material, stairs, True), stairs) if motion == "psv" else _SEA
        if not (samples.dry & samples.deep).any():
            yield replace(piece, key=f"{name} (water)", material=water)
            return
        floor = confined(floor, top, piece.bottom, x)
        yield Sublayer(piece.layer, f"{name} (water)", water, f"the floor in {name}", floor)
    elif (pocket := samples.wet & samples.inside & ~samples.sea).any():
        stairs = samples.under(pocket, samples.dry)
        if not pocket.any(axis=1).all():
            raise InputError(
                f"{samples.describe(pocket)} are a pocket of fluid, which cannot be a layer: water "
                "must reach from side to side. Give them a solid's values, or make them a void in "
                "[[bodies]]"
            )
        floor = confined(stairs.surface((x[0], x[-1]), periodic), top, piece.bottom, x)
        lid = _side(material, stairs, True)
        yield Sublayer(
            piece.layer, f"{name} (over water)", lid, f"the water's top in {name}", floor
        )
    else:
        yield piece
        return
    rest = replace(piece, material=_side(material, stairs, False))
    yield from parted(rest, floor, x, motion, afloat=False, periodic=periodic)


def pieces(
    domain: Domain, motion: str, periodic: bool = False
) -> tuple[tuple[str, Surface], list[Sublayer], list[str]]:
    """A domain's top with its key, its pieces, and notes of what was found."""
    x, top = outline(domain)[0], ("domain.top", domain.top)
    found: list[Sublayer] = []
    notes = []
    for k, layer in enumerate(domain.layers):
        key = f"layers[{k}]"
        whole = Sublayer(k, key, layer.material, f"{key}.bottom", layer.bottom)
        above = found[-1].bottom if found else top[1]
        afloat = found[-1].material.fluid if found else motion == "sh"
        with within(key):
            parts = list(parted(whole, above, x, motion, afloat, periodic))
        for part in parts:
            if part.material.fluid and part is not whole:
                z = _span(heights(key, part.bottom, x))
                text = f"{key} has water down to z = {z}"
                if motion == "sh":
                    if found or (part is parts[-1] and layer is domain.layers[-1]):
                        raise InputError(
                            f"{text}, which SH waves cannot cross. End the model there"
                        )
                    top = part.bottom_key, part.bottom
                    notes.append(f"{text}, left out for SH: its floor is the top, and depth 0")
                    continue
                notes.append(text + _contents(part.material, layer.material.lossy))
            repeats = sum(other.key.startswith(part.key) for other in found if other.layer == k)
            again = repeats and part.key != key
            found.append(replace(part, key=f"{part.key} {repeats + 1}") if again else part)
    return top, found, notes


_SEA = Isotropic(vp=1500.0, vs=0.0, rho=1000.0)  # for SH, which leaves it out


class _Samples:
    """The columns of a shear model that a layer touches, with masks of (column, rising row)."""

    def __init__(
        self, material: Material, key: str, top: Surface, bottom: Surface, x: Array
    ) -> None:
        model = self.model = gridded(material)[key]
        first = max(int(np.searchsorted(model.x, x[0], "right")) - 1, 0)
        columns = slice(first, int(np.searchsorted(model.x, x[-1])) + 1)
        self.key, self.x, self.z = key, model.x[columns], model.z
        at = x if model.x.size == 1 else np.clip(self.x, x[0], x[-1])
        high, low = (heights("a surface", surface, at) for surface in (top, bottom))
        if model.x.size == 1:
            high, low = high.max(keepdims=True), low.min(keepdims=True)
        if self.z.size == 1:
            self.z = (high.max(keepdims=True) + low.min(keepdims=True)) / 2
            high, low = high * 0 + high.max(), low * 0 + low.min()
        self.gap = float(np.diff(self.z).min()) if self.z.size > 1 else float((high - low).max())
        self.high, self.low = high + 1e-6 * self.gap, low
        self.below = self.z <= self.high[:, None]
        self.inside = self.below & (self.z >= low[:, None])
        self.deep = self.below & (self.z > low[:, None])
        self.dry = model.values[columns] > 0
        self.wet = (model.values[columns] == 0) & ~air.beside(material, key)[columns]
        self.sea = self.wet & self.inside & ~_from_highest(self.dry & self.below)
        speed: Any = material.parameters().get("vp", 0.0)
        speed = speed(self.x, self.high - self.gap / 1e3) if callable(speed) else speed
        self._sounds = bool(np.all(speed > SOUND))

    def flooded(self) -> bool:
        """One sample here and there is a mask of what lies over the top, drawn a little off."""
        depth = self.sea.sum(axis=1)
        alone = depth.min() > 0 and (self._sounds or not (self.dry & self.inside).any())
        return bool(depth.max() > 1 or alone)

    def under(self, lower: Array, upper: Array) -> Staircase:
        """Over each column's highest sample of ``lower`` in the layer, if ``upper`` lies on it."""
        count = _from_highest(lower & self.below).sum(axis=1)
        z = np.concatenate([[min(self.z[0], self.low.min()) - 2 * self.gap], self.z, [np.inf]])
        over, under = z[count + 1], z[count]
        bare = ~np.pad(upper, ((0, 0), (0, 1)))[np.arange(count.size), count]
        bare &= ~(upper & self.inside & (self.z > under[:, None])).any(axis=1)
        over[bare], under[bare] = self.high[bare] + 1.1 * self.gap, self.high[bare] + self.gap / 10
        return Staircase(self.x, over, under, bare)

    def describe(self, mask: Array) -> str:
        i, j = np.nonzero(mask)
        origin = f" (from {self.model.name})" if self.model.name else ""
        return (
            f"{i.size:,} samples with {self.key} = 0{origin}, at x = {_span(self.x[i])} and "
            f"z = {_span(self.z[j])},"
        )


def _has_zeros(values: Array) -> bool:
    return any((scratch.load(values[:, j]) == 0).any() for j in scratch.bands(values.shape, 1))


def _from_highest(mask: Array) -> Array:
    """Each column from its highest marked sample down."""
    return np.logical_or.accumulate(mask[:, ::-1], axis=1)[:, ::-1]


def _side(material: Material, stairs: Staircase, upper: bool) -> Material:
    own = {key: stairs.side(model, upper) for key, model in gridded(material).items()}
    changed: dict[str, Any] = {key: model for key, model in own.items() if model}
    return replace(material, **changed)


def _water(material: Material, stairs: Staircase) -> Material:
    """A Q is the solid's alone, unless it is gridded and has values in the water."""
    fields: dict[str, Any] = material.parameters()
    quality = fields.get("qp")
    if isinstance(quality, Gridded) and quality.z.size > 1 and stairs.side(quality, True):
        given = np.isfinite(quality.values) & (quality.values > 0)
        wet = quality.z >= np.interp(quality.x, stairs.x, stairs.over)[:, None]
        values = np.where(given, quality.values, LOSSLESS)
        fields["qp"] = derived(quality, values) if (given & wet).any() else None
    else:
        fields["qp"] = None
    for key, model in fields.items():  # a uniform medium runs faster, but hides its samples
        if isinstance(model, Gridded) and model._lineage is None and np.ptp(model.values) == 0:
            fields[key] = float(model.values.flat[0])
    shared = {"rho": fields["rho"], "qp": fields["qp"]}
    if "vp" in fields:
        return Isotropic(vp=fields["vp"], vs=0.0, **shared)
    return Lame(lam=fields.get("lam", fields.get("c33")), mu=0.0, **shared)


def _contents(water: Material, lossy: bool) -> str:
    values = {
        key: field.values if isinstance(field, Gridded) else field
        for key, field in water.parameters().items()
        if key not in ("vs", "mu")
    }
    parts = [f"{key} = {_span(v)}" for key, v in values.items() if not callable(v)]
    return f": {', '.join(parts + ['no loss'] * (lossy and not water.lossy))}"


def _span(values: Any) -> str:
    ends = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in ends))


def _shore(x: Array, land: Array) -> float:
    return float(x[np.argmax(land != land[0])])
