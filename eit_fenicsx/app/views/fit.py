"""A saved fit for the page: its shapes, its parameters with their errors, and its residual."""

from pathlib import Path
from typing import Any

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.app.views.body import describe_rig, describe_surface


def describe_fit(path: Path) -> dict[str, Any]:
    """Describe a fit of shapes. If nothing was found, the best shape is noise, and left out."""
    fit = eit.Fit.load(path)
    shapes = () if fit.status == "no_anomaly" else fit.phantom.shapes
    base = 0.0 if fit.reference is None else fit.reference
    data, predicted = fit.data - base, fit.predicted - base
    series = {"data": data, "model": predicted, "residual": data - predicted}
    return {
        "body": describe_rig(fit.setup),
        "shapes": [_describe_shape(shape, fit.phantom.background) for shape in shapes],
        "alternatives": [
            _describe_shape(shape, other.background)
            for other in fit.alternatives
            for shape in other.shapes
        ],
        "isTrusted": fit.status == "converged",
        "parameters": _list_parameters(fit, shapes),
        "voltages": {name: _split_parts(values) for name, values in series.items()},
        "isDifference": fit.reference is not None,
        "isComplex": bool(np.iscomplexobj(fit.data)),
        "residual": fit.relative_residual,
        "noise": fit.noise,
        "spectra": _describe_spectra(fit),
        "hasSamples": fit.samples is not None and bool(fit.std.any()),
    }


def _split_parts(values: Any) -> list[float]:
    """List the real parts, and after them any imaginary ones."""
    return np.hstack([values.real, values.imag] if np.iscomplexobj(values) else [values]).tolist()


def _describe_shape(shape: Any, background: complex) -> dict[str, Any]:
    return {
        "surface": describe_surface(shape.outline),
        "centre": [getattr(shape, axis) for axis in "xyz"[: shape.outline.shape[1]]],
        "kind": shape.kind,
        "isAbove": bool(abs(shape.sigma) > abs(background)),
    }


def _list_parameters(fit: "eit.Fit", shapes: Any) -> list[dict[str, Any]]:
    """List each shape's parameters and size, and then the background, whose `shape` is None."""
    values = zip(fit.phantom.parameters, fit.std, strict=True)
    rows = []
    for k, shape in enumerate(shapes):
        units = dict.fromkeys((*shape.lengths, *"xyz"), "m") | dict.fromkeys(shape.angles, "°")
        for name in eit.Phantom(1.0, [shape]).names[:-1]:
            unit = "S/m" if name == "sigma" else units.get(name, "")
            rows += _make_rows(k, name, *next(values), unit)
        size, unit = ("area", "m²") if fit.setup.domain.dim == 2 else ("volume", "m³")
        if hasattr(shape, size):
            rows += _make_rows(k, size, getattr(shape, size), fit.size_std[k], unit)
    return rows + _make_rows(None, "background", fit.phantom.background, fit.std[-1], "S/m")


def _make_rows(
    shape: int | None, name: str, value: complex, std: complex, unit: str
) -> list[dict[str, Any]]:
    """Make a parameter's row, and a second one for any imaginary part."""
    parts = [(name, value.real, std.real)]
    if value.imag or std.imag:
        parts.append((f"{name}, imaginary part", value.imag, std.imag))
    return [
        {"shape": shape, "name": name, "value": float(x), "std": float(error), "unit": unit}
        for name, x, error in parts
    ]


def _describe_spectra(fit: "eit.Fit") -> dict[str, Any] | None:
    """Give a sweep's admittivities, as (shapes + 1, frequencies) with the background last."""
    if fit.frequencies is None or fit.spectra is None or fit.spectra_std is None:
        return None
    order = np.argsort(fit.frequencies)
    values, std = fit.spectra[order].T, fit.spectra_std[order].T
    return {
        "frequencies": fit.frequencies[order].tolist(),
        "real": {"values": values.real.tolist(), "std": std.real.tolist()},
        "imaginary": {"values": values.imag.tolist(), "std": std.imag.tolist()},
    }
