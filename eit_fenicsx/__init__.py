"""Simulate and invert electrical impedance tomography. These names are the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eit_fenicsx.designing.design import design as design
    from eit_fenicsx.errors import InputError as InputError
    from eit_fenicsx.errors import SolverError as SolverError
    from eit_fenicsx.files.read import read as read
    from eit_fenicsx.inverse.noise.stated import NoiseModel as NoiseModel
    from eit_fenicsx.inverse.priors.learnt import GaussianPrior as GaussianPrior
    from eit_fenicsx.inverse.priors.regularised import Prior as Prior
    from eit_fenicsx.live.stream import LiveFrame as LiveFrame
    from eit_fenicsx.live.stream import LiveStream as LiveStream
    from eit_fenicsx.lungs.compare import compare as compare
    from eit_fenicsx.lungs.titrate import titrate as titrate
    from eit_fenicsx.lungs.ventilation import ventilation as ventilation
    from eit_fenicsx.mesh.mesh import Mesh as Mesh
    from eit_fenicsx.methods.calibration.calibrate import calibrate as calibrate
    from eit_fenicsx.methods.fits.invert import invert as invert
    from eit_fenicsx.methods.images.image import image as image
    from eit_fenicsx.methods.images.live import LiveImager as LiveImager
    from eit_fenicsx.methods.tracks.track import track as track
    from eit_fenicsx.model.model import Model as Model
    from eit_fenicsx.plots.plot import plot as plot
    from eit_fenicsx.problem.acquisition.channels import Channels as Channels
    from eit_fenicsx.problem.acquisition.measurement import Measurement as Measurement
    from eit_fenicsx.problem.acquisition.protocol import Protocol as Protocol
    from eit_fenicsx.problem.bodies.ball import Ball as Ball
    from eit_fenicsx.problem.bodies.cylinder import Cylinder as Cylinder
    from eit_fenicsx.problem.bodies.half_space import HalfSpace as HalfSpace
    from eit_fenicsx.problem.bodies.planar import Disk as Disk
    from eit_fenicsx.problem.bodies.planar import Oval as Oval
    from eit_fenicsx.problem.bodies.planar import Polygon as Polygon
    from eit_fenicsx.problem.bodies.upright import Box as Box
    from eit_fenicsx.problem.bodies.upright import Prism as Prism
    from eit_fenicsx.problem.electrodes import Electrodes as Electrodes
    from eit_fenicsx.problem.interior.elongated import Ellipsoid as Ellipsoid
    from eit_fenicsx.problem.interior.elongated import Rod as Rod
    from eit_fenicsx.problem.interior.field import Field as Field
    from eit_fenicsx.problem.interior.layer import Layer as Layer
    from eit_fenicsx.problem.interior.materials import admittivity as admittivity
    from eit_fenicsx.problem.interior.phantom import Phantom as Phantom
    from eit_fenicsx.problem.interior.region import Region as Region
    from eit_fenicsx.problem.interior.shapes import Circle as Circle
    from eit_fenicsx.problem.interior.shapes import Ellipse as Ellipse
    from eit_fenicsx.problem.interior.shapes import Fourier as Fourier
    from eit_fenicsx.problem.interior.shapes import Shape as Shape
    from eit_fenicsx.problem.interior.shapes import Sphere as Sphere
    from eit_fenicsx.result.calibration import Calibration as Calibration
    from eit_fenicsx.result.chest.period import Period as Period
    from eit_fenicsx.result.comparison import Comparison as Comparison
    from eit_fenicsx.result.design import Design as Design
    from eit_fenicsx.result.fit import Fit as Fit
    from eit_fenicsx.result.image import Image as Image
    from eit_fenicsx.result.titration import Titration as Titration
    from eit_fenicsx.result.track import Track as Track
    from eit_fenicsx.result.ventilation import Ventilation as Ventilation
    from eit_fenicsx.setup.setup import Setup as Setup

__version__ = "0.1.0"

# Each is imported on first use, so that `eit --help` does not wait for SciPy.
_MODULES = {
    "Ball": "problem.bodies.ball",
    "Box": "problem.bodies.upright",
    "Calibration": "result.calibration",
    "Channels": "problem.acquisition.channels",
    "Circle": "problem.interior.shapes",
    "Comparison": "result.comparison",
    "Cylinder": "problem.bodies.cylinder",
    "Design": "result.design",
    "Disk": "problem.bodies.planar",
    "Electrodes": "problem.electrodes",
    "Ellipse": "problem.interior.shapes",
    "Ellipsoid": "problem.interior.elongated",
    "Field": "problem.interior.field",
    "Fit": "result.fit",
    "Fourier": "problem.interior.shapes",
    "GaussianPrior": "inverse.priors.learnt",
    "HalfSpace": "problem.bodies.half_space",
    "Image": "result.image",
    "InputError": "errors",
    "Layer": "problem.interior.layer",
    "LiveFrame": "live.stream",
    "LiveImager": "methods.images.live",
    "LiveStream": "live.stream",
    "Measurement": "problem.acquisition.measurement",
    "Mesh": "mesh.mesh",
    "Model": "model.model",
    "NoiseModel": "inverse.noise.stated",
    "Oval": "problem.bodies.planar",
    "Period": "result.chest.period",
    "Phantom": "problem.interior.phantom",
    "Polygon": "problem.bodies.planar",
    "Prior": "inverse.priors.regularised",
    "Prism": "problem.bodies.upright",
    "Protocol": "problem.acquisition.protocol",
    "Region": "problem.interior.region",
    "Rod": "problem.interior.elongated",
    "Setup": "setup.setup",
    "Shape": "problem.interior.shapes",
    "SolverError": "errors",
    "Sphere": "problem.interior.shapes",
    "Titration": "result.titration",
    "Track": "result.track",
    "Ventilation": "result.ventilation",
    "admittivity": "problem.interior.materials",
    "calibrate": "methods.calibration.calibrate",
    "compare": "lungs.compare",
    "design": "designing.design",
    "image": "methods.images.image",
    "invert": "methods.fits.invert",
    "plot": "plots.plot",
    "read": "files.read",
    "titrate": "lungs.titrate",
    "track": "methods.tracks.track",
    "ventilation": "lungs.ventilation",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
