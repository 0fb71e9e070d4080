"""Which block has a point that lies where a fluid meets a solid."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gpu_elastic.acquisition.placement import Places
from gpu_elastic.arrays import Array
from gpu_elastic.planning.problem import DiscreteProblem

ON_FLOOR = 0.02  # cells; two grids draw a curved floor a little differently


def across(problem: DiscreteProblem, places: Places, into_fluid: Array | bool) -> Places:
    """Give the points on a floor to its fluid, or else to its solid."""
    number, i, j = places.block.copy(), places.i.copy(), places.j.copy()
    for k, (upper, lower) in enumerate(pairwise(problem.mesh.blocks)):
        if upper.law.fluid == lower.law.fluid:
            continue
        top, ratio = lower.geometry.s.cells, lower.geometry.r.cells / upper.geometry.r.cells
        rises = into_fluid == upper.law.fluid
        down = (places.block == k) & (places.j < ON_FLOOR) & np.logical_not(rises)
        up = (places.block == k + 1) & (places.j > top - ON_FLOOR) & rises
        number[down], i[down], j[down] = k + 1, i[down] * ratio, top
        number[up], i[up], j[up] = k, i[up] / ratio, 0.0
    return replace(places, block=number, i=i, j=j)
