"""The stand-in enforces CuPy's rules for streams, graphs, devices and memory."""

import numpy as np
import pytest

from . import EmulatorError, configured, cupy

SOURCE = 'extern "C" __global__ void add(double* x, double step) { x[threadIdx.x] += step; }'


@pytest.fixture
def add():
    kernel = cupy.RawModule(code=SOURCE).get_function("add")
    return lambda x, step=1.0: kernel((1,), (x.size,), (x, step))


@pytest.fixture
def stream():
    with cupy.cuda.Stream(non_blocking=True) as stream:
        yield stream


def pinned(size):
    return np.frombuffer(cupy.cuda.alloc_pinned_memory(8 * size), np.float64, size)


def test_a_graph_replays_the_captured_arguments(add, stream):
    x = cupy.zeros(3)
    step = np.array([2.0])
    stream.begin_capture()
    add(x, step)
    graph = stream.end_capture()
    step[0] = 100
    assert x.get().tolist() == [0, 0, 0]
    graph.launch()
    graph.launch()
    assert x.get().tolist() == [4, 4, 4]
    del x
    with pytest.raises(EmulatorError, match="freed"):
        graph.launch()


@pytest.mark.parametrize(
    "forbidden",
    [
        lambda x, stream: x.get(),
        lambda x, stream: x.set(np.ones(3)),
        lambda x, stream: cupy.empty(3),
        lambda x, stream: stream.synchronize(),
    ],
)
def test_capture_forbids(forbidden, stream):
    x = cupy.zeros(3)
    stream.begin_capture()
    with pytest.raises(EmulatorError, match="during graph capture"):
        forbidden(x, stream)


def test_the_default_stream_cannot_capture():
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
        cupy.cuda.Stream(null=True).begin_capture()


def test_streams_need_synchronization(add, stream):
    x = cupy.zeros(3)
    with cupy.cuda.Stream(non_blocking=True):
        with pytest.raises(EmulatorError, match="two streams"):
            add(x)
        stream.synchronize()
        add(x)
        assert x.get().tolist() == [1, 1, 1]


def test_a_pinned_buffer_must_outlast_its_upload(stream):
    host = pinned(3)
    cupy.empty(3).set(host)
    host[0] = 1
    with pytest.raises(EmulatorError, match="changed"):
        stream.synchronize()


def test_arrays_stay_on_their_device(add):
    x = cupy.zeros(3)
    with cupy.cuda.Device(1), pytest.raises(EmulatorError, match="device 0 used on 1"):
        add(x)
    with pytest.raises(TypeError):
        np.asarray(x)


def test_memory_starts_as_nan_and_runs_out():
    assert np.isnan(cupy.empty(3).get()).all()
    with configured(memory=1000), pytest.raises(MemoryError):
        cupy.empty(126)
