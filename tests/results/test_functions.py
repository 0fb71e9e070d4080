"""A resume notices any change of a function that the run would feel, and no rounding."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.resuming.sketch import Sketch
from tests.cases import FAST, FREE, RICKER, assert_same, layers, shot
from tests.results.test_checkpoint import interrupt

STEP = 2.0**-13  # s


def spot(x, z):
    """A few points, none on a lattice of 33 x 33."""
    return np.hypot(x - 330, z + 50) < 6


def blip(t):
    """One step, between any 257 even times."""
    return abs(t - 101 * STEP) < STEP / 4


class CustomRicker(ge.Ricker):
    """A user's subclass, whose fields do not tell all about it."""

    change = 0.0

    def __call__(self, t):
        return super().__call__(t) + self.change * blip(t)


def custom_ricker(d):
    return type("Changed", (CustomRicker,), {"change": d})(40.0)


def forces(wavelet, count=1):
    return {"sources": [ge.Force(x=99.0, z=-99.0, force=(1.0, 1.0), wavelet=wavelet)] * count}


def domain(material=FAST, top=0.0):
    return {"domain": layers((-640.0, material), x=(0.0, 640.0), top=top)}


def mapped(d):
    def mapping(r, s):
        return 640 * r + r * (1 - r) * s, 640 * (s - 1) + d * spot(640 * r, 640 * (s - 1))

    block = ge.Block(mapping=mapping, shape=(65, 65), material=FAST)
    return {"domain": [block], "grid": ge.Grid(max_frequency=10.0)}


# By the message of the refusal: the parts of a case that hold a change of size d.
CHANGES = {
    "the stiffness": lambda d: domain(replace(FAST, vs=lambda x, z: 2000 + 10 * d * spot(x, z))),
    "the density": lambda d: domain(replace(FAST, rho=lambda x, z: 2500 + 10 * d * spot(x, z))),
    "z on block 0": lambda d: domain(top=lambda x: d * (abs(x - 330) < 6)),
    "z on block 0 changed": mapped,
    "initial.displacement": lambda d: {
        "initial": ge.Initial(displacement=lambda x, z: (1 + d * spot(x, z), 0.0))
    },
    "initial.velocity": lambda d: {
        "initial": ge.Initial(velocity=lambda x, z: (0.0, 1 + d * spot(x, z)))
    },
    "boundaries.top": lambda d: {
        "boundaries": replace(
            FREE, top=ge.Traction(lambda x, z, t: (t + d * blip(t) * (abs(x - 330) < 6), 0.0))
        )
    },
    r"body_forces\[0\] on": lambda d: {
        "body_forces": [ge.BodyForce(lambda x, z: (1 + d * spot(x, z), 0.0), RICKER)]
    },
    r"body_forces\[0\] on block": lambda d: {
        "body_forces": [ge.BodyForce(lambda x, z, t: (t + d * spot(x, z), 0.0))]
    },
    r"sources\[0\].wavelet": lambda d: forces(lambda t: np.sin(50 * t) + d * blip(t)),
    r"sources\[0\].wavelet changed": lambda d: forces(custom_ricker(d)),
    "the wavelets of sources": lambda d: forces(lambda t: np.sin(50 * t) + d * blip(t), 201),
}


@pytest.mark.parametrize("message", CHANGES)
def test_small_change_is_refused_and_rounding_is_not(message, tmp_path):
    grid = ge.Grid(spacing=10.0, max_frequency=10.0)
    time = ge.Time(end=640 * STEP, step=STEP)
    base = shot(grid=grid, time=time, boundaries=FREE, **domain())
    first, rounded, changed = (replace(base, **CHANGES[message](d)) for d in (1e-13, 3e-13, 1e-3))
    path = ge.run(first, tmp_path / "out.h5", backend="cpu").path
    with pytest.raises(ge.InputError, match=f"another case: .*{message}"):
        ge.run(changed, path, resume=True)
    assert ge.run(rounded, path, resume=True).complete


def test_one_value_in_millions_shows_through_rounding_of_them_all():
    generator = np.random.default_rng(1)
    values = generator.uniform(1, 2, (1000, 2000))
    noisy = values * (1 + 1e-12 * generator.normal(size=values.shape))
    one_changed = values.copy()
    one_changed[617, 1234] *= 1 + 1e-5

    def sketch_of(array):
        sketch = Sketch()
        sketch.add(0, array)
        return sketch

    stored = Sketch(str(sketch_of(values)))
    for rounded in (values, noisy, values * (1 + 1e-12)):
        assert stored.matches(sketch_of(rounded))
    for changed in (one_changed, values[::-1], values[:, ::-1]):
        assert not stored.matches(sketch_of(changed))


def test_same_numbers_from_a_file_that_moved_resume(tmp_path):
    def case(name):
        vs = ge.Gridded(values=[[2000.0, 1900.0]], x=[0.0], z=[-700.0, 0.0], name=name)
        return shot(domain=layers((-700.0, replace(FAST, vs=vs))))

    interrupt(case("/scratch/job1/vs.npy"), tmp_path / "out.h5", "cpu")
    assert ge.run(
        case("/scratch/job2/vs.npy"), tmp_path / "out.h5", backend="cpu", resume=True
    ).complete


def test_shot_keeps_its_grid_when_another_source_changes(tmp_path):
    case = shot(**forces(RICKER))
    interrupt(case, tmp_path / "shot_0000.h5", "cpu")
    more = replace(case, sources=[*case.sources, *forces(ge.Ricker(5.0))["sources"]])
    first, _ = ge.run_each_source(more, tmp_path, backend="cpu", resume=True)
    assert_same(first, ge.run(case, tmp_path / "alone.h5", backend="cpu").path)
