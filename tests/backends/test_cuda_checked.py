"""The cuda back end under the emulator's checks: races, bounds, orders, sanitizers and traffic."""

import dataclasses
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic import operators
from gpu_elastic.assembly.storage import Register, Storage
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.protocol import Area, Update
from gpu_elastic.backends.compiled import source
from gpu_elastic.backends.cuda.engine import CudaBackend
from gpu_elastic.backends.cuda.parts import AreaDescriptor
from gpu_elastic.grids import partition
from gpu_elastic.verify import selftest
from gpu_elastic.verify.selftest import SAMPLE, TOLERANCE
from tests.emulator import EmulatorError, build, emulated, memory, traffic

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")  # short, coarse runs

ROOT = Path(__file__).parents[2]
FREE = ge.Boundaries(bottom="free", left="free", right="free")


def shot(order, steps=6):
    """Three curved blocks of two kinds and two 1:2 interfaces, with sources that interact."""

    def layer(depth, vs):
        rho = (lambda x, z: 2000 + 0.1 * x - z) if vs != 1100 else 2300.0
        material = ge.Isotropic(vp=2 * vs, vs=vs, rho=rho)
        return ge.Layer(bottom=lambda x: 8 * np.sin(x / 170 + depth) - depth, material=material)

    wavelet = ge.Ricker(frequency=8.0, delay=0.01)
    return ge.Case(
        domain=ge.Domain(
            x=(0, 800),
            top=lambda x: 10 * np.cos(x / 200),
            layers=[layer(250, 500), layer(560, 1100), layer(1000, 2300)],
        ),
        grid=ge.Grid(spacing=10.0, absorbing_width=200.0, order=order),
        time=ge.Time(end=steps * 0.002, step=0.002),
        sources=[
            ge.Force(x=40.0, depth=0.0, force=(1.0, -2.0), wavelet=wavelet),
            ge.Force(x=45.0, depth=5.0, force=(3.0, 1.0), wavelet=ge.Gaussian(frequency=9.0)),
            ge.Moment(x=500.0, z=-300.0, xx=9.0, xz=4.0, wavelet=wavelet),
        ],
        receivers=[ge.Receiver(x=0.0, depth=0.0), ge.Receiver(x=520.0, z=-230.0)],
        output=ge.Output(quantities=["velocity", "stress"], energy=True, energy_interval=0.01),
    )


def assert_agrees(system):
    errors = selftest.errors(CudaBackend(), system)
    assert max(errors.values()) <= TOLERANCE, errors


def assert_kernels_agree(variant, *arguments):
    assert_agrees(selftest.system(selftest.problem(variant, *arguments)))


def everything(*variants):
    """Each kernel, with interfaces and open ends, on the smallest blocks and cut between ranks."""
    for variant in variants:
        least = operators.load(variant.order).min_points
        assert_kernels_agree(variant, [(131, 29), (66, 17)])
        assert_kernels_agree(variant, [(35, least)], ge.Boundaries(top="absorbing"))
        assert_kernels_agree(variant, [(least, least), (least, least + 5)], FREE)
    assert_kernels_agree(SAMPLE[6], [(60, 3), (60, 13), (60, 8)], FREE)  # Lobatto rows
    problem = selftest.problem(SAMPLE[6], [(30, 62)], FREE)
    for slabs in partition.slabs(problem.mesh, [(0, 42), (0, 20)]):
        assert_agrees(System(problem, Storage(slabs)))


@pytest.mark.parametrize("reverse", [False, True])
def test_no_races_and_nothing_out_of_bounds(reverse):
    with emulated(mode="track", reverse_threads=reverse, reverse_blocks=reverse):
        everything(SAMPLE[6], SAMPLE[0], SAMPLE[4])


def test_a_whole_run_has_no_races_and_nothing_out_of_bounds():
    with emulated(mode="track"):
        found = ge.run(shot(10), backend="cuda")
    expected = ge.run(shot(10), backend="numpy")
    for name in ("displacement", "velocity", "stress", "energy"):
        values = np.asarray(getattr(expected, name))
        assert np.abs(getattr(found, name) - values).max() < 1e-12 * np.abs(values).max()


def test_under_address_and_undefined_behaviour_sanitizers():
    check = "with emulated(mode='sanitize'): everything(SAMPLE[6], SAMPLE[0])"
    done = subprocess.run(
        [sys.executable, "-c", f"from {__name__} import *\n{check}"],
        env=build.sanitizer_environment(),
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("variant", [SAMPLE[6], SAMPLE[0]], ids=str)
def test_results_do_not_depend_on_the_order_of_threads_or_the_size_of_the_gpu(variant):
    system = selftest.system(selftest.problem(variant, [(151, 70), (76, 17)]))
    results = []
    for threads, blocks, size in [(0, 0, 1), (1, 0, 1), (0, 1, 3), (1, 1, 108)]:
        with emulated(reverse_threads=threads, reverse_blocks=blocks, multiprocessors=size):
            results.append(selftest.outcomes(CudaBackend().engine(system)))
    for result in results[1:]:
        np.testing.assert_equal(result, results[0])


def test_wide_blocks_of_every_small_size():
    """Lobatto lines in either direction, closures that meet, and widths around a march's."""
    for n in range(3, 30):
        assert_kernels_agree(SAMPLE[6], [(max(32 - n, 3), n)], FREE)
    for columns in (97, 98, 99, 217):  # 20 more with the layers: 118 is a march
        assert_kernels_agree(SAMPLE[6], [(columns, 5)], ge.Boundaries(top="absorbing"))


@pytest.mark.parametrize(
    ("variant", "sound", "faulty", "message"),
    [
        (9, "__syncthreads();\n\n    if (owns &&", "if (owns &&", "sweep: race"),
        (9, "PAD + j) * (STIFFNESS", "300 * PAD + j) * (STIFFNESS", "out-of-bounds load"),
        (5, "__syncthreads();\n  const Value along_s", "const Value along_s", "closure: race"),
        (9, "if (k > 0) __syncthreads();", "", "walk: race"),
        (9, "real scale, int update", "double scale, int update", "but the kernel takes float64"),
    ],
)
def test_a_fault_planted_in_the_real_kernels_is_caught(
    monkeypatch, variant, sound, faulty, message
):
    text = source.text
    monkeypatch.setattr(source, "text", lambda *names: text(*names).replace(sound, faulty))
    with emulated(mode="track"), pytest.raises(EmulatorError, match=message):
        assert_kernels_agree(SAMPLE[variant], [(30, 25)])


@pytest.mark.parametrize(
    ("variant", "shape"),
    [(SAMPLE[6], (400, 380)), (SAMPLE[0], (460, 190)), (SAMPLE[4], (460, 190))],
    ids=str,
)
def test_traffic_is_near_the_minimum(variant, shape):
    # Marches are shorter, and edges a larger part, than on a large grid.
    problem = selftest.problem(variant, [shape], ge.Boundaries())
    record = traffic.of_a_step(problem, multiprocessors=2)
    assert 1 < record.moved.total() / problem.mesh.points / variant.least_traffic <= 1.3


@pytest.mark.skipif(sys.platform != "linux", reason="needs memory that is mapped but not reserved")
@pytest.mark.parametrize("variant", [SAMPLE[8], SAMPLE[2]], ids=str)
def test_offsets_past_two_to_the_31(variant):
    """A narrow block, laid out with the longest rows allowed, gives what it gives when packed."""
    system = selftest.system(selftest.problem(variant, [(30, 250)]))
    (medium,) = system.media
    slab = medium.slab
    pitch = 10**7
    height = slab.ns + 2 * slab.pad
    registers = list(Register)[:3]
    assert (slab.ns - system.operators.depth - 20) * pitch > 2**31
    spread = dict.fromkeys(["origin", "source", "target"], slab.pad * pitch)
    spread |= dict.fromkeys(["plane", "target_plane"], height * pitch)
    spread |= dict.fromkeys(["pitch", "target_pitch"], pitch)
    with emulated(mode="fast", memory=2**40):
        engine = CudaBackend().engine(system)
        selftest.outcomes(engine)  # for its random fields

        def fields():
            return np.reshape([engine.read(f, 0, system.size) for f in registers], (6, height, -1))

        with engine.device.active():
            state, state_view = memory.vast_zeros((6, height, pitch), np.float32)
            planes, planes_view = memory.vast_zeros((len(medium.planes), height, pitch), np.float32)
        state_view[..., : slab.pitch] = fields()
        planes_view[..., : slab.pitch] = medium.planes
        vast = {engine.at(f).data.ptr: state[2 * f :] for f in registers}
        for stage in Update:
            for launch in engine.sweep(stage, 0.1, [Area(0, range(slab.ns))]):
                tiles, parts, tables, _, *job = launch.arguments
                parts = parts.copy()
                parts["of"][0, 0] = AreaDescriptor(*parts["of"][0, 0])._replace(**spread)
                job[:3] = [vast[field.data.ptr] for field in job[:3]]
                dataclasses.replace(launch, arguments=(tiles, parts, tables, planes, *job))()
                launch()
        np.testing.assert_array_equal(state_view[..., : slab.pitch], fields())
