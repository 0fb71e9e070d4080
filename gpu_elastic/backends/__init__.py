"""The back ends, which hold the fields and apply the operators: numpy, cpu and cuda.

All three implement base/protocol.py. The cpu and cuda back ends share the kernels of compiled/.
"""

from gpu_elastic import checks
from gpu_elastic.backends.base.protocol import Backend
from gpu_elastic.errors import BackendError, InputError

NAMES = ("cuda", "cpu", "numpy")  # in the order that "auto" tries them
MAX_THREADS = 4096


def select(
    name: str = "auto", threads: int | None = None, device: int | None = None, local_rank: int = 0
) -> tuple[Backend, dict[str, str]]:
    """Return the named back end, or the first that works, and why each one before it failed.

    Without a ``device``, the processes of a node take its GPUs in turn, by ``local_rank``.
    """
    name = checks.choice("backend", name, ["auto", *NAMES])
    if threads is not None:
        threads = checks.integer("threads", threads)
        if threads > MAX_THREADS:
            raise InputError(f"threads = {threads} is more than the limit, {MAX_THREADS}")
    if device is not None:
        device = checks.integer("device", device, 0)
        if name not in ("auto", "cuda"):
            raise InputError(f"device = {device} names a GPU, but the back end is {name}")
        name = "cuda"
    failures: dict[str, str] = {}
    for candidate in NAMES if name == "auto" else [name]:
        try:
            return _open(candidate, threads, device, local_rank), failures
        except BackendError as error:
            failures[candidate] = str(error)
    raise BackendError(f"the {name} back end cannot run: {failures[name]}")


def _open(name: str, threads: int | None, device: int | None, local_rank: int) -> Backend:
    """Import and construct one back end. It raises BackendError if it cannot run here."""
    if name == "cuda":
        from gpu_elastic.backends.cuda.engine import CudaBackend

        return CudaBackend(device, local_rank)
    if name == "cpu":
        from gpu_elastic.backends.cpu.engine import CpuBackend

        return CpuBackend(threads)
    from gpu_elastic.backends.numpy.engine import NumpyBackend

    return NumpyBackend()
