"""High-order, provably stable 2D elastic waves in layered, curved media.

The names below are the public interface. Every submodule is internal.
"""

from gpu_elastic.errors import BackendError, CaseWarning, Error, InputError, RunError
from gpu_elastic.exports import export
from gpu_elastic.measures.dispersion import dispersion_image
from gpu_elastic.measures.peaks import peak_motion
from gpu_elastic.measures.ratios import spectral_ratio
from gpu_elastic.measures.response import response_spectra
from gpu_elastic.model.bodies import Circle, Ellipse, Polygon
from gpu_elastic.model.case import Case
from gpu_elastic.model.checkpoint import Checkpoint
from gpu_elastic.model.conditions import BodyForce, Boundaries, Dirichlet, Initial, Traction
from gpu_elastic.model.domain import Block, Domain, Layer
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.materials import Anisotropic, Isotropic, Lame, Scalar, Thomsen
from gpu_elastic.model.points import Fibre, Force, Moment, PlaneWave, Receiver
from gpu_elastic.model.record import Record
from gpu_elastic.model.settings import Grid, Output, Physics, Snapshots, Time
from gpu_elastic.model.shots import shot_case
from gpu_elastic.model.wavelets import (
    Gaussian,
    GaussianDerivative,
    GaussianIntegral,
    Ricker,
    Sampled,
    ToneBurst,
)
from gpu_elastic.plots import plot
from gpu_elastic.readers.case.file import load_case
from gpu_elastic.results.result import Result, load_result
from gpu_elastic.version import __version__
from gpu_elastic.workflows.api import check, run
from gpu_elastic.workflows.derivatives.gradient import Gradient, gradient
from gpu_elastic.workflows.derivatives.jacobian import jacobian
from gpu_elastic.workflows.reporting.plan import Plan
from gpu_elastic.workflows.shots.survey import run_each_source

__all__ = [
    "Anisotropic",
    "BackendError",
    "Block",
    "BodyForce",
    "Boundaries",
    "Case",
    "CaseWarning",
    "Checkpoint",
    "Circle",
    "Dirichlet",
    "Domain",
    "Ellipse",
    "Error",
    "Fibre",
    "Force",
    "Gaussian",
    "GaussianDerivative",
    "GaussianIntegral",
    "Gradient",
    "Grid",
    "Gridded",
    "Initial",
    "InputError",
    "Isotropic",
    "Lame",
    "Layer",
    "Moment",
    "Output",
    "Physics",
    "Plan",
    "PlaneWave",
    "Polygon",
    "Receiver",
    "Record",
    "Result",
    "Ricker",
    "RunError",
    "Sampled",
    "Scalar",
    "Snapshots",
    "Thomsen",
    "Time",
    "ToneBurst",
    "Traction",
    "__version__",
    "check",
    "dispersion_image",
    "export",
    "gradient",
    "jacobian",
    "load_case",
    "load_result",
    "peak_motion",
    "plot",
    "response_spectra",
    "run",
    "run_each_source",
    "shot_case",
    "spectral_ratio",
]
