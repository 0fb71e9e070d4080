"""The calls of CUDA's driver (cu...) and runtime (cuda...) that the mock knows, for one GPU.

Every argument is an integer or an address, and None means success. Work waits in its stream until
the host synchronizes, the latest that a GPU may do it, so a missing wait gives wrong numbers.
"""

import ctypes
from collections import Counter
from ctypes import c_int, c_uint64

from .handles import Handles, KernelHandle, Stream, put
from .module import Memory, Module
from .ptx import DriverError

MEMORY = 2**30
CONTEXT = 1
NO_DEVICE = 100  # a CUresult
# By cudaDeviceAttr: the compute capability, and the ratio of float32 to float64 speed.
ATTRIBUTES = {75: 8, 76: 0, 87: 32}
# Clocks, modes and limits, which CuPy reads with the properties
ATTRIBUTES |= dict.fromkeys([13, 15, 17, 20, 36, 69, 96], 0)
HOST_TO_DEVICE, DEVICE_TO_HOST, DEVICE_TO_DEVICE = 1, 2, 3


def narrow(*values):
    """The upper half of a 32-bit argument's register is not defined."""
    return tuple(c_int(value).value for value in values)


class Api:
    """The mock's state, with a method for each call of CUDA that it knows."""

    def __init__(self, library):
        self.library = library
        self.device = Memory()
        self.pinned = Memory()
        self.handles = Handles()
        self.calls = Counter()

    def _only_device(self, device):
        if narrow(device) != (0,):
            raise DriverError(f"there is no device {device}")

    # The device

    def cuInit(self, flags):
        return NO_DEVICE  # only NVRTC asks, and then does without the driver's cache

    def cuDriverGetVersion(self, out):
        put(out, self.library.version(), c_int)

    cudaDriverGetVersion = cudaRuntimeGetVersion = cuDriverGetVersion

    def cudaGetDeviceCount(self, out):
        put(out, 1, c_int)

    def cudaGetDevice(self, out):
        put(out, 0, c_int)

    def cudaSetDevice(self, device):
        self._only_device(device)

    def cuCtxGetCurrent(self, out):
        put(out, CONTEXT)

    def cudaGetDeviceProperties(self, out, device):
        self._only_device(device)
        self.library.describe(c_uint64(out), c_uint64(MEMORY))

    def cudaDeviceGetAttribute(self, out, attribute, device):
        self._only_device(device)
        put(out, ATTRIBUTES[narrow(attribute)[0]], c_int)

    def cudaDeviceSynchronize(self):
        for stream in [s for s in self.handles.values() if isinstance(s, Stream) and s.pending]:
            stream.finish()

    # Memory

    def cudaMemGetInfo(self, free, total):
        put(free, MEMORY - sum(block.size for block in self.device.blocks.values()))
        put(total, MEMORY)

    def cudaMalloc(self, out, size):
        put(out, self.device.allocate(size))

    def cudaHostAlloc(self, out, size, flags):
        put(out, self.pinned.allocate(size))

    def cudaFree(self, address):
        self.cudaDeviceSynchronize()
        if address:
            self.device.free(address)

    def cudaFreeHost(self, address):
        self.cudaDeviceSynchronize()
        self.pinned.free(address)

    def cudaMemsetAsync(self, address, value, size, stream):
        self.handles.find(stream, Stream).add(
            lambda: self.device.view(address, size).fill(value & 0xFF)
        )

    def cudaMemcpyAsync(self, target, source, size, kind, stream):
        stream = self.handles.find(stream, Stream)
        (kind,) = narrow(kind)
        on_device = {
            HOST_TO_DEVICE: [target],
            DEVICE_TO_HOST: [source],
            DEVICE_TO_DEVICE: [target, source],
        }[kind]
        host = {target, source}.difference(on_device)
        pageable = any(not self.pinned.holds(address, size) for address in host)
        if pageable and kind == HOST_TO_DEVICE:
            source = ctypes.string_at(source, size)  # the driver stages it at once

        def copy():
            for address in on_device:
                self.device.view(address, size)
            ctypes.memmove(target, source, size)

        stream.add(copy)
        if pageable and kind == DEVICE_TO_HOST:
            stream.finish()

    # Streams and graphs. A graph is a list of work, and an executable graph a tuple.

    def cudaStreamCreateWithFlags(self, out, flags):
        self.handles.create(out, Stream())

    def cudaStreamCreateWithPriority(self, out, flags, priority):
        self.handles.create(out, Stream())

    def cudaStreamDestroy(self, stream):
        self.cudaStreamSynchronize(stream)
        self.handles.destroy(stream, Stream)

    def cudaStreamSynchronize(self, stream):
        self.handles.find(stream, Stream).finish()

    def cudaStreamIsCapturing(self, stream, out):
        put(out, self.handles.find(stream, Stream).captured is not None, c_int)

    def cudaStreamBeginCapture(self, stream, mode):
        stream = self.handles.find(stream, Stream)
        if stream.captured is not None:
            raise DriverError("the stream is already being captured")
        stream.captured = []

    def cudaStreamEndCapture(self, stream, out):
        stream = self.handles.find(stream, Stream)
        if stream.captured is None:
            raise DriverError("the stream is not being captured")
        self.handles.create(out, stream.captured)
        stream.captured = None

    def cudaGraphInstantiate(self, out, graph):
        self.handles.create(out, tuple(self.handles.find(graph, list)))

    def cudaGraphLaunch(self, graph, stream):
        for work in self.handles.find(graph, tuple):
            self.handles.find(stream, Stream).add(work)

    def cudaGraphDestroy(self, graph):
        self.handles.destroy(graph, list)

    def cudaGraphExecDestroy(self, graph):
        self.handles.destroy(graph, tuple)

    # Kernels

    def cuModuleLoadData(self, out, image):
        self.handles.create(out, Module(ctypes.string_at(image).decode(), self.device))

    def cuModuleUnload(self, module):
        self.cudaDeviceSynchronize()
        self.handles.destroy(module, Module)

    def cuModuleGetFunction(self, out, module, name):
        name = ctypes.string_at(name).decode()
        if name not in self.handles.find(module, Module).kernels:
            raise DriverError(f"there is no kernel {name}")
        self.handles.create(out, KernelHandle(module, name))

    def cuModuleGetGlobal(self, address, size, module, name):
        module = self.handles.find(module, Module)
        name = ctypes.string_at(name).decode()
        put(address, module.addresses[name])
        if size:
            put(size, module.variables[name].size)

    def cuFuncGetAttribute(self, out, attribute, function):
        function = self.handles.find(function, KernelHandle)
        kernel = self.handles.find(function.module, Module).kernels[function.name]
        # By CUfunction_attribute. Only ptxas knows the registers, so their number is made up.
        values = {0: kernel.most_threads, 1: kernel.sizes["shared"], 4: 128}
        values |= dict.fromkeys([2, 3, 5, 6, 7, 8, 9], 0)  # CuPy reads all to give one
        put(out, values[narrow(attribute)[0]], c_int)

    def cuLaunchKernel(self, function, gx, gy, gz, bx, by, bz, shared, stream, arguments, extra):
        if extra:
            raise DriverError("arguments packed in `extra`")
        function = self.handles.find(function, KernelHandle)
        addresses = ctypes.cast(arguments, ctypes.POINTER(c_uint64))
        run = self.handles.find(function.module, Module).prepare(
            function.name, narrow(gx, gy, gz), narrow(bx, by, bz), addresses, *narrow(shared)
        )

        def launch():
            self.handles.find(function.module, Module)  # a graph must not outlive it
            run()

        self.handles.find(stream, Stream).add(launch)
