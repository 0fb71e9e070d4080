"""The real CuPy on the mock: faults show as they would on a GPU, or end the process."""

import numpy as np
import pytest

from gpu_elastic.backends.cuda.device import Device, KernelLaunch
from tests import driver
from tests.driver.api import Api
from tests.driver.ptx import DriverError

pytestmark = pytest.mark.skipif(bool(driver.missing()), reason=str(driver.missing()))

ADD = """
struct Step { int at; float by[3]; };
extern "C" __global__ void add(float* x, float by) { x[0] += by; }
extern "C" __global__ void add_from(float* x, Step step) { x[0] += step.by[step.at]; }
"""


def observations():
    device = Device()
    kernels = device.compile(ADD)
    host = device.pinned((1,), np.float32)
    seen = {"advice": device.precision_advice("float64")}

    def added(kernel, argument, replays=1):
        x = device.zeros((1,), np.float32)
        graph = device.capture([KernelLaunch(device, kernels(kernel), 1, 1, (x, argument))])
        for _ in range(replays):
            graph()
        return float(device.fetch(x, host)[0])

    seen["replays"] = [added("add", np.float32(2), n) for n in (0, 1, 3)]
    seen["a double for a float"] = added("add", 2.0)
    seen["a struct"] = added("add_from", np.array((1, (4, 5, 6)), "i4, 3f4"))

    x = device.zeros((1,), np.float32)
    host[0] = 1
    with device.active():
        x.set(host)
    host[0] = 2
    seen["a buffer used again too soon"] = float(device.fetch(x, np.zeros(1, np.float32))[0])
    return seen


def test_arguments_graphs_and_copies_behave_as_on_a_gpu():
    seen, _ = driver.call(observations)
    assert "32 times slower" in seen.pop("advice")
    assert seen == {
        "replays": [0, 2, 6],
        "a double for a float": 0,  # the low half of 2.0
        "a struct": 5,
        "a buffer used again too soon": 2,
    }


def unknown_call():
    Device().cupy.cuda.runtime.deviceGetPCIBusId(0)


def test_an_unknown_call_ends_the_process():
    with pytest.raises(DriverError, match="does not know this call\nin cudaDeviceGetPCIBusId"):
        driver.call(unknown_call)


def test_misuse_of_streams_and_memory():
    api = Api(None)
    out = np.zeros(1, np.uint64)

    def made(call, *arguments):
        call(out.ctypes.data, *arguments)
        return int(out[0])

    stream = made(api.cudaStreamCreateWithFlags, 1)
    array = made(api.cudaMalloc, 8)
    with pytest.raises(DriverError, match="default stream"):
        api.cudaMemsetAsync(array, 0, 8, 0)

    api.cudaMemsetAsync(array, 0, 9, stream)
    with pytest.raises(DriverError, match="not within an allocation"):
        api.cudaStreamSynchronize(stream)

    api.cudaStreamBeginCapture(stream, 0)
    api.cudaMemsetAsync(array, 0, 8, stream)
    with pytest.raises(DriverError, match="while it is captured"):
        api.cudaStreamSynchronize(stream)
    api.cudaStreamEndCapture(stream, out.ctypes.data)
    graph = made(api.cudaGraphInstantiate, int(out[0]))

    api.cudaFree(array)
    api.cudaGraphLaunch(graph, stream)
    with pytest.raises(DriverError, match="not within an allocation"):
        api.cudaStreamSynchronize(stream)
