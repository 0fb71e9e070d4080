"""What one time step of the cuda back end does, counted in the emulator."""

import numpy as np
from scipy import sparse

from gpu_elastic.backends.base.protocol import Loads, Wiring
from gpu_elastic.backends.cuda.engine import CudaBackend
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.stepping.stepper import Stepper
from gpu_elastic.verify import selftest

from . import emulated, recording


def of_a_step(problem, multiprocessors=1, mode="track"):
    """The `Record` of a step, tiled for this many of an A100's multiprocessors.

    It has a source and a receiver on the first block's top row, which is on the rim if closed.
    """
    with emulated(mode=mode, multiprocessors=multiprocessors, resident_threads=2048):
        system = selftest.system(problem)
        engine = CudaBackend().engine(system)
        slab = system.storage.slabs[0]
        stepper = Stepper(engine, Communicator(), in_place=False)
        stepper.softener.strength = 1e-3
        place = np.array([slab.index(0, slab.nr // 2, slab.ns - 1)])
        loads = stepper.softener.loads(Loads(sparse.csr_array([[1.0]]), place), None, 0.01)
        probes = sparse.csr_array(([1.0], place, [0, 1]), (1, system.size))
        engine.wire(Wiring(loads, probes, chunk=1))
        step = stepper.step(0.01)
        with recording() as record:
            step()
    return record
