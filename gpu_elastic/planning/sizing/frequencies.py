"""The band of frequencies that a case's grids must carry."""

from typing import Any

from gpu_elastic.model import wavelet_families
from gpu_elastic.model.case import Case

HIGHEST_OVER_DOMINANT = 2.5  # assumed where only one of the two frequencies is stated


def wavelets(case: Case) -> list[Any]:
    """Return the wavelets of the sources and then of the body forces, which may have None."""
    return [source.wavelet for source in (*case.sources, *case.body_forces)]


def band(case: Case) -> tuple[float, float] | None:
    """Return the lowest dominant frequency and the highest one in Hz, if anything states them."""
    bands = wavelet_families.bands(wavelets(case))
    stated = case.grid.max_frequency
    if not bands or None in bands:
        return (stated / HIGHEST_OVER_DOMINANT, stated) if stated else None
    dominant, highest = zip(*filter(None, bands), strict=True)
    return min(dominant), stated or max(highest)
