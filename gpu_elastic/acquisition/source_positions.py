"""Where each source lies."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from gpu_elastic.acquisition import floors, placement
from gpu_elastic.acquisition.placement import Places
from gpu_elastic.errors import InputError, within
from gpu_elastic.grids.shapes.geometry import SLACK
from gpu_elastic.model.points import AnySource, Force, Moment, PlaneWave
from gpu_elastic.planning.problem import DiscreteProblem

Points: TypeAlias = dict[int, Force | Moment]  # by their numbers among the sources


def place(problem: DiscreteProblem, sources: Sequence[AnySource]) -> Places:
    """On a floor, an explosion is in the fluid and any other source in the solid.

    A plane wave is in block -1, which is none.
    """
    points = point_sources(sources)
    places = placement.place_points(problem, "sources", list(points.values()), list(points))
    if any(block.law.fluid for block in problem.mesh.blocks):
        explodes = [isinstance(s, Moment) and s.xx == s.zz and not s.xz for s in points.values()]
        places = floors.across(problem, places, np.array(explodes, bool))
        for (k, source), number in zip(points.items(), places.block.tolist(), strict=True):
            with within(f"sources[{k}], in {problem.mesh.blocks[number].key}"):
                problem.mesh.blocks[number].law.load(source)
    whole = {name: np.zeros(len(sources), part.dtype) for name, part in vars(places).items()}
    for name, part in vars(places).items():
        whole[name][list(points)] = part
    for k, wave in enumerate(sources):
        if isinstance(wave, PlaneWave):
            whole["x"][k], whole["z"][k] = reference(problem, f"sources[{k}]", wave)
            whole["block"][k] = -1
    return Places(**whole)


def reference(problem: DiscreteProblem, key: str, wave: PlaneWave) -> tuple[float, float]:
    """The x and z of a plane wave's point. It may be in a void or under the box."""
    geometry = problem.mesh.blocks[0].geometry
    x, z = geometry.rows(np.array([geometry.ns - 1]))[:, 0]
    slack = SLACK * problem.mesh.blocks[0].spacing[0]
    if not x.min() - slack <= wave.x <= x.max() + slack:
        raise InputError(
            f"{key}.x = {wave.x:g} is outside the domain, which runs from {x.min():g} to "
            f"{x.max():g}"
        )
    if wave.z is None:
        return wave.x, float(geometry.top(np.array([wave.x]))[0]) - (wave.depth or 0.0)
    if wave.z > z.max() + problem.mesh.blocks[0].spacing[1]:
        raise InputError(
            f"{key}.z = {wave.z:g} is above the domain, whose top reaches {z.max():g}. "
            "z points up; use depth to measure from the surface"
        )
    return wave.x, wave.z


def point_sources(sources: Sequence[AnySource]) -> Points:
    return {k: source for k, source in enumerate(sources) if not isinstance(source, PlaneWave)}
