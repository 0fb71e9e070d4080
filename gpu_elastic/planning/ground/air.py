"""Air in gridded models: left out where it lies over the ground, and named where it lies in it."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.summary import gridded
from gpu_elastic.model import scratch
from gpu_elastic.model.fields import Gridded, derived
from gpu_elastic.model.materials import Material
from gpu_elastic.model.surfaces import Surface, heights

NEVER_ZERO = ("rho", "vp", "vs", "mu", "speed", "c11", "c33", "c44", "c55", "c66")  # in a solid
LIGHT = 0.02  # of the densest sample
SLOW = 0.005  # of the median speed


def left_out(material: Material, top: Surface, ends: tuple[float, float]) -> tuple[Material, int]:
    """With each column's highest solid sample copied into the air over ``top``, and their number.

    Otherwise the air would be blended into the ground, from one sample to the next.
    """
    models = {key: model for key, model in gridded(material).items() if model.z.size > 1}
    least, changed, count = _least(models), {}, 0
    for key, model in models.items():
        air = partial(_air, {k: m for k, m in models.items() if _same_samples(m, model)}, least)
        if not air(slice(-1, None)).any():
            continue
        highest = np.full(model.x.size, model.z.size - 1)
        for band in scratch.bands(model.values.shape, 1):
            solid = ~air(band)
            highest = np.where(solid.any(1), band.stop - 1 - solid[:, ::-1].argmax(1), highest)
        # A mask that was made from another rendering of the surface may dip a sample under it.
        beside = np.linspace(*ends, 257) if model.x.size == 1 else np.clip(model.x, *ends)
        ground = heights("the surface", top, beside)
        ground = ground.max(keepdims=True) if model.x.size == 1 else ground
        clear = model.z[np.minimum(highest + 2, model.z.size - 1)] > ground
        clear |= model.z[np.minimum(highest + 1, model.z.size - 1)] >= ground
        if filled := int((model.z.size - 1 - highest)[clear].sum()):
            changed[key] = _filled(model, np.where(clear, highest, model.z.size - 1))
            count = max(count, filled)
    return (replace(material, **changed) if changed else material), count


def beside(material: Material, key: str) -> Array:
    """Which samples of one model are air, to judge by the density and the P speed there."""
    models = gridded(material)
    own = models[key]
    others = {
        k: m for k, m in models.items() if k in ("rho", "vp", "c33") and _same_samples(m, own)
    }
    return _air(others, _least(others), slice(None)) | np.zeros(own.values.shape, bool)


def imitated(material: Material, window: Array) -> str:
    """Advice, if samples within a window of x and z are too light or slow to be ground."""
    for key, model in gridded(material).items():
        if key not in ("rho", "vs"):
            continue
        i, j = (
            np.flatnonzero(((axis >= low) & (axis <= high)) | (axis.size == 1))
            for axis, (low, high) in zip((model.x, model.z), window, strict=True)
        )
        if not (i.size and j.size):
            continue
        inside = model.values[i[0] : i[-1] + 1, j[0] : j[-1] + 1]
        stride = 1 + 4 * inside.size // scratch.LARGE if scratch.is_large(inside.shape) else 1
        some = scratch.load(inside[:, ::stride])
        if not np.isfinite(some).any():
            continue
        bound = (
            LIGHT * scratch.largest(inside, np.fmax) if key == "rho" else SLOW * np.nanmedian(some)
        )
        count, least, columns, rows = 0, np.inf, np.zeros(i.size, bool), np.zeros(j.size, bool)
        for band in scratch.bands(inside.shape, 1):
            values = scratch.load(inside[:, band])
            found = (values > 0) & (values < bound)
            count, least = count + int(found.sum()), values[found].min(initial=least)
            columns, rows[band] = columns | found.any(axis=1), found.any(axis=0)
        if count:
            x, z = model.x[i[columns]], model.z[j[rows]]
            return (
                f"{count:,} samples from x = {x.min():g} to {x.max():g} and z = {z.min():g} "
                f"to {z.max():g} look like air ({key} = {least:g}), and the "
                "grid must resolve their slow waves. Give them the values of the rock around, and "
                "describe the hole in [[bodies]], with void = true"
            )
    return ""


def _same_samples(one: Gridded, other: Gridded) -> bool:
    return np.array_equal(one.x, other.x) and np.array_equal(one.z, other.z)


def _least(models: dict[str, Gridded]) -> dict[str, float]:
    return {k: LIGHT * scratch.largest(m.values, np.fmax) for k, m in models.items() if k == "rho"}


def _air(models: dict[str, Gridded], least: dict[str, float], levels: slice) -> Array:
    """Where any of some models is empty, on some levels of z."""
    bands = ((key, scratch.load(model.values[:, levels])) for key, model in models.items())
    empty = [np.isnan(v) | ((v <= least.get(k, 0.0)) & (k in NEVER_ZERO)) for k, v in bands]
    return np.asarray(np.any(empty, axis=0))


def _filled(model: Gridded, highest: Array) -> Gridded:
    """With each column's sample at the level ``highest`` repeated above it."""
    (solid,) = scratch.take(model.values, [(np.arange(highest.size), highest)])

    def read(band: slice) -> Array:
        above = np.arange(band.start, band.stop) > highest[:, None]
        return np.where(above, solid[:, None], scratch.load(model.values[:, band]))

    values = scratch.by_levels(model.values.shape, read)
    return derived(model, values, lambda i, j: (i, np.minimum(j, highest[i])))
