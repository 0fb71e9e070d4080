"""Results to export and draw: one that was really run, and copies of it with known traces."""

import csv
import functools
from dataclasses import replace

import h5py
import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.solver.shot import Shot

SOURCE = (130.0, -60.0)
CASE = ge.Case(
    domain=ge.Domain(
        x=(0.0, 600.0),
        top=lambda x: 15 * np.sin(x / 90),
        layers=[
            ge.Layer(
                bottom=lambda x: -190 + 20 * np.cos(x / 70),
                material=ge.Isotropic(vp=lambda x, z: 1800 + x / 2 - z, vs=1000.0, rho=2000.0),
            ),
            ge.Layer(bottom=-500.0, material=ge.Isotropic(vp=4000.0, vs=2200.0, rho=2500.0)),
        ],
    ),
    boundaries=ge.Boundaries(left="free", right="free", bottom="fixed"),
    grid=ge.Grid(order=4),
    time=ge.Time(end=0.4, interval=0.004),
    sources=[
        ge.Force(x=SOURCE[0], z=SOURCE[1], force=(3e5, -1e6), wavelet=ge.Ricker(frequency=3.0))
    ],
    receivers=[
        ge.Receiver(name="A", x=50.25, depth=0.0),
        ge.Receiver(name="B2", x=310.5, z=-120.125),
        ge.Receiver(name="DEEP", x=480.0, z=-333.3),
    ],
    fibres=[ge.Fibre(name="WELL", points=[[200, -20], [260, -300]], gauge_length=20.0)],
    snapshots=ge.Snapshots(interval=0.1),
    output=ge.Output(quantities=["velocity", "stress"], energy=True, model=True),
)

SH = replace(CASE, physics=ge.Physics(motion="sh"), sources=[replace(CASE.sources[0], force=-1e6)])


@functools.cache
def real_sh():
    return ge.run(SH, backend="numpy")


@functools.cache
def real():
    return ge.run(CASE, backend="numpy")


def stopped(path):
    """The incomplete result of a run that is told, part of the way, that it has blown up."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ge.RunError, match="incomplete"):
        patch.setattr(Shot, "is_finite", lambda shot: shot.done < 40)
        ge.run(CASE, path, backend="numpy")
    return ge.load_result(path)


def copied(path, edit=None):
    path.write_bytes(real()._source.getvalue())
    if edit:
        with h5py.File(path, "r+") as file:
            edit(file)
    return ge.load_result(path)


def pulse(t, frequency):
    a = (np.pi * (frequency * t - 2)) ** 2
    return (1 - 2 * a) * np.exp(-a)


def gains(receivers):
    """A different amplitude for every trace: (receiver, component, 1)."""
    return (1.0 + np.arange(receivers))[:, None, None] * np.array([1.0, -0.3])[:, None]


def forged(path, signal, interval, samples, names=("A", "B"), x=None, z=None, source=None):
    """A result whose displacement is ``gains * signal(t)``."""
    time, count = interval * np.arange(samples), len(names)

    def edit(file):
        del file["receivers"]
        group = file.create_group("receivers")
        group.update(time=time, name=list(names), component=["x", "z"])
        group["x"] = 10.0 * np.arange(count) if x is None else x
        group["z"] = np.zeros(count) if z is None else z
        group["displacement"] = gains(count) * signal(time)
        group["component"].make_scale()
        group["displacement"].dims[1].attach_scale(group["component"])
        group["displacement"].attrs["units"] = "m"
        if source:
            file["sources/x"][0], file["sources/z"][0] = source

    return copied(path, edit)


def in_file_order(traces):
    """(receiver, component, time) as (trace, time), one component after the other."""
    return traces.swapaxes(0, 1).reshape(-1, traces.shape[-1])


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
