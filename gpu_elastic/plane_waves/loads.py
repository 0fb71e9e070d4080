"""The total-field/scattered-field loads L(w) u0 of a run's plane waves, as channels."""

import math
from collections.abc import Sequence

from gpu_elastic.acquisition.channels import Channels
from gpu_elastic.model.points import AnySource
from gpu_elastic.plane_waves.compression import CompressedLoads
from gpu_elastic.plane_waves.free_field import FreeField
from gpu_elastic.plane_waves.patches import PatchAssembler, load_patches
from gpu_elastic.plane_waves.profiles import edge_profiles
from gpu_elastic.plane_waves.wave import incidences
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.stepping.stepper import Stepper


def inject(
    channels: Channels,
    problem: DiscreteProblem,
    sources: Sequence[AnySource],
    stepper: Stepper,
    step: float,
) -> None:
    """Add this rank's loads for the plane waves among some sources. All ranks must call it."""
    communicator = stepper.communicator
    system = stepper.engine.system
    with communicator.sharing_errors():
        # A wavelet that is zero throughout the run has no onset, and needs no loads.
        waves = [wave for wave in incidences(problem, sources, step) if wave.onset(0) < math.inf]
    if not waves:
        return
    profiles = edge_profiles(stepper)
    assembler = PatchAssembler(system, stepper.couplings.members, step)
    all_patches = load_patches(problem.mesh, waves[0].sides)
    patches = [patch for patch in all_patches if assembler.local_rows(patch)]

    # Each rank that shares a patch compresses all of it, so that the cuts do not change the result.
    shared = {
        patch: assembler.assemble(patch)
        for patch in patches
        if communicator.size > 1 and assembler.local_rows(patch) != patch.rows
    }
    shared_by_rank = communicator.gather(shared)
    with communicator.sharing_errors():
        wave_loads = [
            CompressedLoads(FreeField(wave, profiles), system.units.time) for wave in waves
        ]
        for patch in patches:
            operators = [by_patch[patch] for by_patch in shared_by_rank if patch in by_patch]
            if not operators:
                operators = [assembler.assemble(patch)]
            for loads in wave_loads:
                loads.add_patch(patch, system.medium(patch.block).slab, operators)
        for loads in wave_loads:
            loads.add_to(channels)
