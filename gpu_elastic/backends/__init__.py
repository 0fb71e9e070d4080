"""From arrays to time steps: one protocol, and the numpy, cpu and cuda back ends."""

from gpu_elastic import checks
from gpu_elastic.backends.base.protocol import Backend
from gpu_elastic.errors import BackendError, InputError

NAMES = ("cuda", "cpu", "numpy")


def select(
    name: str = "auto", threads: int | None = None, device: int | None = None, local_rank: int = 0
) -> tuple[Backend, dict[str, str]]:
    """The back end asked for, or the first that works, and why each before it did not.

    Without a ``device``, the processes of a node take its GPUs in turn, by ``local_rank``.
    """
    name = checks.choice("backend", name, ["auto", *NAMES])
    if threads is not None and (threads := checks.whole("threads", threads)) > 4096:
        raise InputError(f"threads = {threads} is more than the limit, 4096")
    if device is not None:
        device = checks.whole("device", device, 0)
        if name not in ("auto", "cuda"):
            raise InputError(f"device = {device} names a GPU, but the back end is {name}")
        name = "cuda"
    passed_over: dict[str, str] = {}
    for candidate in NAMES if name == "auto" else [name]:
        try:
            return _open(candidate, threads, device, local_rank), passed_over
        except BackendError as error:
            passed_over[candidate] = str(error)
    raise BackendError(f"the {name} back end cannot run: {passed_over[name]}")


def _open(name: str, threads: int | None, device: int | None, local_rank: int) -> Backend:
    if name == "cuda":
        from gpu_elastic.backends.cuda.engine import CudaBackend

        return CudaBackend(device, local_rank)
    if name == "cpu":
        from gpu_elastic.backends.cpu.engine import CpuBackend

        return CpuBackend(threads)
    from gpu_elastic.backends.numpy.engine import NumpyBackend

    return NumpyBackend()
