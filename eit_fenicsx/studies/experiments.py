"""The paper's experiments on random anomalies: its Jacobians, and its two inversions."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.methods.fits.invert import invert
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.parallel import alone
from eit_fenicsx.plots.study import histogram_figure
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.studies import paper
from eit_fenicsx.studies.checkpoint import Columns
from eit_fenicsx.studies.study import Findings, StudyPlan

_NAMES = paper.START.names
_TRUTH: Columns = [(name, "<f8") for name in _NAMES]


class _OnRandomAnomalies:
    def __init__(self, plan: StudyPlan) -> None:
        self.plan, self.setup = plan, Setup.load("paper")
        self.models = {
            paper.LABELS[name]: Model(
                self.setup, name, quality=plan.quality, device=plan.device_of(name), comm=alone()
            )
            for name in plan.backends
        }

    def _tabulate(self, distances: Mapping[str, np.ndarray], quantity: str) -> Findings:
        rows = []
        for pair, ours in distances.items():
            published = paper.PUBLISHED[self.plan.kind][pair]
            figures = np.mean(ours), np.var(ours), np.max(ours), np.min(ours), np.median(ours)
            rows.append([pair, "this project", *(f"{value:.3g}" for value in figures)])
            rows.append([pair, "paper", *(f"{value:.4g}" for value in published), "-"])
        means = {pair: paper.PUBLISHED[self.plan.kind][pair].mean for pair in distances}
        header = ["pair", "source", "mean", "variance", "max", "min", "median"]
        caption = f"{quantity}. AD is the JAX backend, AN the FEniCSx one."
        return Findings(caption, header, rows, histogram_figure(distances, means, quantity))


class Jacobians(_OnRandomAnomalies):
    """The study of how far the two backends' Jacobians of the five parameters lie apart."""

    default_cases = 100

    def __init__(self, plan: StudyPlan) -> None:
        if len(plan.backends) < 2:
            raise InputError(
                "The study 'jacobian' compares two backends. Install both, and give no `backend=`."
            )
        super().__init__(plan)
        self.count = plan.cases
        self.fields: Columns = [*_TRUTH, ("norm_mV", "<f8"), ("difference_mV", "<f8")]

    def compute(self, case: int) -> dict[str, Any]:
        truth = paper.anomaly(self.plan.seed, case, is_general=True)
        one, other = (1e3 * model.jacobian(truth) for model in self.models.values())
        norms = {"norm_mV": np.linalg.norm(one), "difference_mV": np.linalg.norm(one - other)}
        return dict(zip(_NAMES, truth.parameters, strict=True)) | norms

    def findings(self, table: np.ndarray) -> Findings:
        quantity = "Frobenius norm of the difference of the Jacobians (mV)"
        return self._tabulate({"AD, AN": table["difference_mV"]}, quantity)


class Inversions(_OnRandomAnomalies):
    """The study of how well each backend recovers an anomaly from data made on another mesh."""

    default_cases = 1000

    def __init__(self, plan: StudyPlan) -> None:
        super().__init__(plan)
        self.count, self.fields = plan.cases, list(_TRUTH)
        for label in self.models:
            numbers = (*_NAMES, "error", "relative_residual", "steps", "seconds")
            self.fields += [(f"{name}_{label}", "<f8") for name in numbers]
            self.fields.append((f"status_{label}", "<U16"))

    def compute(self, case: int) -> dict[str, Any]:
        truth = paper.anomaly(self.plan.seed, case, is_general=self.plan.kind == "general")
        data = self._source.simulate(truth)
        record: dict[str, Any] = dict(zip(_NAMES, truth.parameters, strict=True))
        for label, model in self.models.items():
            began = time.perf_counter()
            fit = invert(model, data, **self._options)
            found: dict[str, Any] = dict(zip(_NAMES, fit.phantom.parameters, strict=True))
            found["error"] = np.linalg.norm(fit.phantom.parameters - truth.parameters)
            found |= {"relative_residual": fit.relative_residual, "steps": len(fit.history) - 1}
            found |= {"seconds": time.perf_counter() - began, "status": fit.status}
            record |= {f"{name}_{label}": value for name, value in found.items()}
        return record

    def findings(self, table: np.ndarray) -> Findings:
        distances = {f"truth, {label}": table[f"error_{label}"] for label in self.models}
        if len(self.models) == 2:
            apart = [table[f"{name}_AD"] - table[f"{name}_AN"] for name in _NAMES]
            distances["AD, AN"] = np.linalg.norm(apart, axis=0)
        findings = self._tabulate(distances, "Euclidean distance between the parameters")
        for label in self.models:
            statuses = zip(*np.unique(table[f"status_{label}"], return_counts=True), strict=True)
            tally = ", ".join(f"{count} {status}" for status, count in statuses)
            findings = replace(findings, caption=f"{findings.caption} {label}: {tally}.")
        return findings

    @cached_property
    def _options(self) -> dict[str, Any]:
        fixed = dict(paper.KNOWN) if self.plan.kind == "fixed" else {}
        if self.plan.quality != "paper":
            return {"fixed": fixed}
        return {
            "fixed": fixed | {"contact_impedance": self.setup.electrodes.impedances},
            "start": paper.START,
            "max_iterations": paper.MAX_ITERATIONS,
            "tolerance": paper.TOLERANCE,
            "damping": paper.DAMPING,
        }

    @cached_property
    def _source(self) -> Model:
        """The model that makes the data: on the paper's mesh, or one finer than any inverted on."""
        name = self.plan.backends[0]
        options = {"device": self.plan.device_of(name), "comm": alone()}
        if self.plan.quality == "paper":
            mesh = Mesh.generate(self.setup, "paper", paper.DATA_SIZE)
            return Model(self.setup, name, quality="paper", mesh=mesh, **options)
        fine = discretisation(Model(self.setup, name, quality="fine", **options))
        return model_of(replace(fine, quality=replace(fine.quality, size=0.08, end_size=5e-5)))
