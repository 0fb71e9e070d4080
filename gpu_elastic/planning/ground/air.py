"""Air in gridded models: it is left out above the ground, and reported inside it."""

from dataclasses import replace

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.summary import gridded
from gpu_elastic.model import scratch
from gpu_elastic.model.fields import Gridded, derived
from gpu_elastic.model.materials import Material
from gpu_elastic.model.surfaces import Surface, heights

NEVER_ZERO = ("rho", "vp", "vs", "mu", "speed", "c11", "c33", "c44", "c55", "c66")  # in a solid
AIR_INDICATORS = ("rho", "vp", "c33")  # which do not vanish in water either
# A sample is taken for air if it is below these.
AIR_DENSITY = 0.02  # of the largest density
AIR_SPEED = 0.005  # of the median S speed


def remove_above_surface(
    material: Material, top: Surface, ends: tuple[float, float]
) -> tuple[Material, int]:
    """Return a material without the air over ``top``, and the number of samples replaced.

    Each column's highest solid sample is copied upward. Otherwise interpolation would blend the
    air into the ground. ``ends`` is the domain's range of x.
    """
    models = {key: model for key, model in gridded(material).items() if model.z.size > 1}
    limits = _air_limits(models)
    changed = {}
    count = 0
    for key, model in models.items():
        companions = _on_same_samples(models, model)
        if not _is_air(companions, limits, slice(-1, None)).any():
            continue
        last = model.z.size - 1
        highest_solid = np.full(model.x.size, last)
        for band in scratch.bands(model.values.shape, 1):
            solid = ~_is_air(companions, limits, band)
            highest_in_band = band.stop - 1 - solid[:, ::-1].argmax(axis=1)
            highest_solid = np.where(solid.any(axis=1), highest_in_band, highest_solid)

        if model.x.size == 1:
            ground = heights("the surface", top, np.linspace(*ends, 257)).max()
        else:
            ground = heights("the surface", top, np.clip(model.x, *ends))
        # A mask that was made from another rendering of the surface may dip a sample under it.
        first_air, second_air = (model.z[np.minimum(highest_solid + n, last)] for n in (1, 2))
        above_ground = (first_air >= ground) | (second_air > ground)
        highest_kept = np.where(above_ground, highest_solid, last)
        if replaced := int((last - highest_kept).sum()):
            changed[key] = _extended_upward(model, highest_kept)
            count = max(count, replaced)
    return (replace(material, **changed) if changed else material), count


def air_mask(material: Material, key: str) -> Array:
    """Return which samples of one model are air, to judge by the density and the P speed there."""
    models = gridded(material)
    model = models[key]
    companions = _on_same_samples(models, model)
    indicators = {name: field for name, field in companions.items() if name in AIR_INDICATORS}
    is_air = _is_air(indicators, _air_limits(indicators), slice(None))
    return np.broadcast_to(is_air, model.values.shape)


def buried_air_warning(material: Material, window: Array) -> str:
    """Return advice if some samples are too light or too slow to be ground, and else "".

    Only those within ``window`` count, which is a range of x and a range of z.
    """
    for key, model in gridded(material).items():
        if key not in ("rho", "vs"):
            continue
        columns, levels = map(_samples_within, (model.x, model.z), window)
        inside = model.values[columns, levels]
        if not inside.size:
            continue
        stride = 1 + 4 * inside.size // scratch.LARGE if scratch.is_large(inside.shape) else 1
        subset = scratch.load(inside[:, ::stride])
        if not np.isfinite(subset).any():
            continue
        if key == "rho":
            limit = AIR_DENSITY * scratch.largest(inside, np.fmax)
        else:
            limit = AIR_SPEED * np.nanmedian(subset)

        count = 0
        smallest = np.inf
        air_in_column, air_on_level = (np.zeros(size, bool) for size in inside.shape)
        for band in scratch.bands(inside.shape, 1):
            values = scratch.load(inside[:, band])
            is_air = (values > 0) & (values < limit)
            count += int(is_air.sum())
            smallest = values[is_air].min(initial=smallest)
            air_in_column |= is_air.any(axis=1)
            air_on_level[band] = is_air.any(axis=0)
        if count:
            x = model.x[columns][air_in_column]
            z = model.z[levels][air_on_level]
            return (
                f"{count:,} samples from x = {x.min():g} to {x.max():g} and z = {z.min():g} "
                f"to {z.max():g} look like air ({key} = {smallest:g}), and the "
                "grid must resolve their slow waves. Give them the values of the rock around, and "
                "describe the hole in [[bodies]], with void = true"
            )
    return ""


def _samples_within(axis: Array, ends: Array) -> slice:
    """Return the samples of an axis that lie between two ends. A lone sample holds everywhere."""
    if axis.size == 1:
        return slice(None)
    low, high = ends
    return slice(np.searchsorted(axis, low), np.searchsorted(axis, high, "right"))


def _on_same_samples(models: dict[str, Gridded], reference: Gridded) -> dict[str, Gridded]:
    """Return those of the models that have the same axes as another."""
    return {
        key: model
        for key, model in models.items()
        if np.array_equal(model.x, reference.x) and np.array_equal(model.z, reference.z)
    }


def _air_limits(models: dict[str, Gridded]) -> dict[str, float]:
    """Return the value up to which a sample is air, for those models where that is not zero."""
    if "rho" not in models:
        return {}
    return {"rho": AIR_DENSITY * scratch.largest(models["rho"].values, np.fmax)}


def _is_air(models: dict[str, Gridded], limits: dict[str, float], levels: slice) -> Array:
    """Return where any of the models is NaN or too small for a solid, on some levels of z."""
    masks = []
    for key, model in models.items():
        values = scratch.load(model.values[:, levels])
        mask = np.isnan(values)
        if key in NEVER_ZERO:
            mask |= values <= limits.get(key, 0.0)
        masks.append(mask)
    return np.asarray(np.any(masks, axis=0))


def _extended_upward(model: Gridded, highest: Array) -> Gridded:
    """Return a model with each column's sample at the level ``highest`` repeated above it."""
    (top_values,) = scratch.take(model.values, [(np.arange(highest.size), highest)])

    def read(band: slice) -> Array:
        above = np.arange(band.start, band.stop) > highest[:, None]
        return np.where(above, top_values[:, None], scratch.load(model.values[:, band]))

    values = scratch.stacked_along_z(model.values.shape, read)
    return derived(model, values, lambda i, j: (i, np.minimum(j, highest[i])))
