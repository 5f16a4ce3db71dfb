"""Our numbers against the authors' own statements, run unchanged from the user's checkout."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pt_bridge.analysis.run import FittedTrial
from pt_bridge.endpoints.stages import Fit
from pt_bridge.errors import BridgeError, InputError
from pt_bridge.estimators import means
from pt_bridge.estimators.cells import Array, Cells, group_moments
from pt_bridge.estimators.inference import p_value
from pt_bridge.estimators.names import KEEP_SMALL_UNITS, REGRESSIONS
from pt_bridge.io.source import MAX_SETTINGS_BYTES, read_source
from pt_bridge.montecarlo.engine import Progress
from pt_bridge.paper.coherence import coherence
from pt_bridge.paper.repository import COMMIT, SCRIPTS, authors_file
from pt_bridge.paper.run import planned_power
from pt_bridge.paper.studies import STUDIES, Study
from pt_bridge.results.checks import Check, compared, not_run, same
from pt_bridge.validation.r.bridge import Bridge, r_reference
from pt_bridge.validation.tolerances import decision, every_option

NAME = "authors"
ATOL = 1e-10  # the scripts compute p as 1 − cdf, so their p-values are good in absolute terms only
_ITERATIONS_PER_CALL = 2000
_COHERENCE_TERMS = 5


@dataclass
class Checkout:
    """`used` records each script that was read. R is given the very text that was fingerprinted."""

    folder: Any
    trust: bool
    bridge: Bridge
    used: dict[str, dict[str, Any]] = field(default_factory=dict)

    def source(self, study: str) -> str:
        script = SCRIPTS[study]
        file = read_source(authors_file(self.folder, script.path), MAX_SETTINGS_BYTES)
        content = file.content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        known = hashlib.sha256(content).hexdigest() == script.sha256
        if not (known or self.trust):
            raise InputError(
                f"{script.path} differs from the authors' commit {COMMIT[:7]}, so it was not run. Check out "
                "that commit; or, if you have read the script and trust it, add --trust-authors=true."
            )
        self.used[script.path] = {"name": script.path, "sha256": file.sha256(), "known_commit": known}
        return content.decode("utf-8-sig", errors="replace")

    def run(self, study: str, function: str, **arguments: Any) -> Any:
        return self.bridge.call([r_reference() / "authors_runner.R"], function, source=self.source(study), **arguments)


def study_checks(checkout: Checkout, iterations: int, progress: Progress | None) -> Iterator[Check]:
    """Every study and row. A check shows the iteration with the largest difference."""
    for name in SCRIPTS:  # refuse any script before one is run
        checkout.source(name)
    for done, name in enumerate(SCRIPTS, 1):
        study = STUDIES[name]
        rows = np.arange(1, len(study.rows) + 1)
        if name == "planned_power":
            for row, theirs in zip(rows, checkout.run(name, "planned_values", rows=rows, name="pow.pred"), strict=True):
                yield compared(NAME, f"{name} row {row}", "power", planned_power(int(row))["power"], theirs, atol=ATOL)
        else:
            yield from _simulated(checkout, study, min(iterations, study.iterations))
        if progress:
            progress(done, len(SCRIPTS))


def _simulated(checkout: Checkout, study: Study, iterations: int) -> Iterator[Check]:
    rows = np.arange(1, len(study.rows) + 1)
    cells = [f"x_{arm}{stage + 1}" for arm in "pt" for stage in study.used]
    wanted = cells + ["w1.e4.fit"] * (study.name == "coherence")
    worst: dict[tuple[str, str], Check] = {}
    differing: dict[tuple[str, str], int] = {}
    step = _ITERATIONS_PER_CALL // len(rows)
    for start in range(0, iterations, step):
        numbers = np.arange(start, min(start + step, iterations)) + 1
        runs = checkout.run(study.name, "run_iterations", rows=rows, iterations=numbers, variables=wanted)
        for row, run in zip(rows.tolist(), runs, strict=True):
            run = {name: values.reshape(len(numbers), -1).T for name, values in run.items()}
            for method, quantity, ours, theirs in _figures(study, row, _cells([run[name] for name in cells]), run):
                key = (f"{study.name} row {row}, {method}", quantity)
                if ours.dtype == bool:
                    differing[key] = differing.get(key, 0) + int(np.count_nonzero(ours != theirs))
                    continue
                at = int(np.argmax(np.abs(ours - theirs)))
                note = f"largest difference in {iterations:,} iterations, at iteration {numbers[at]:,}"
                check = compared(NAME, *key, ours[at], theirs[at], atol=ATOL, note=note)
                if key not in worst or _size(check) > _size(worst[key]):
                    worst[key] = check
    yield from worst.values()
    for key, wrong in differing.items():
        yield compared(NAME, *key, iterations - wrong, iterations, note="iterations with the same decision")


def _operands(study: str, run: dict[str, Array]) -> Array:
    needed = 2 * len(SCRIPTS[study].columns) or _COHERENCE_TERMS
    if len(run["operand"]) < needed:
        raise BridgeError(
            f"An iteration of {SCRIPTS[study].path} returns {len(run['operand'])} terms, where the known "
            f"script has at least {needed}. Check out commit {COMMIT[:7]}."
        )
    return run["operand"]


def _size(check: Check) -> float:
    return float(np.nan_to_num(abs(check.difference or 0), nan=np.inf))


def _cells(outcomes: list[Array]) -> Cells:
    """Cells from R's patients, by the code that `analyze` uses. Each array has a column for each iteration."""
    count = outcomes[0].shape[1]
    group = np.concatenate([np.tile(np.arange(count), len(one)) + i * count for i, one in enumerate(outcomes)])
    moments = group_moments(group, np.concatenate([one.ravel() for one in outcomes]), len(outcomes) * count)
    n, mean, var = (part.reshape(2, -1, count) for part in moments)
    return Cells(n[0, :, :1], n[1, :, :1], mean[0], mean[1], var[0], var[1])


def _figures(study: Study, row: int, cells: Cells, run: dict[str, Array]) -> Iterator[tuple[str, str, Array, Array]]:
    """Method, quantity, ours and theirs. `operand` is what a returned term subtracts from or compares."""
    design = study.design(row)
    hypothesis, given = design.hypothesis, design.assumptions()
    returned, operand = run["returned"], _operands(study.name, run)
    if study.name == "coherence":
        estimate, lower, own, combined = coherence(cells.effects(), design)
        yield "design", "estimate", estimate, run["w1.e4.fit"][0]
        yield "design", "p_value", own, operand[2]
        yield "design", "reject", own <= hypothesis.alpha, returned[2]
        yield "design", "ci_lower", lower, operand[3]
        yield "design", "interval excludes 0", lower > 0, returned[3]
        yield "combination test", "p_value", combined, operand[4]
        yield "combination test", "reject", combined <= hypothesis.alpha, returned[4]
        return
    methods = list(SCRIPTS[study.name].columns)
    for index, found in enumerate(means.estimates(cells, methods, given)):
        p = p_value(found.estimate / found.se, found.df, hypothesis)
        yield methods[index], "estimate", found.estimate, operand[index]
        yield methods[index], "p_value", p, operand[len(methods) + index]
        yield methods[index], "reject", p <= hypothesis.alpha, returned[len(methods) + index]


def trial_checks(checkout: Checkout, fitted: FittedTrial) -> Iterator[Check]:
    """The user's own cells through the authors' estimator statements, wherever a script fits."""
    authors_file(checkout.folder, SCRIPTS["main"].path)
    settings = fitted.settings
    results = fitted.result.to_frame()
    if fitted.imputations:
        yield not_run(NAME, "", "all", "The authors' scripts do not pool imputations.")
    for fit in fitted.fits:
        runs: dict[str, dict[str, Array]] = {}
        own = (results["treatment"] == fit.treatment) & results["method"].isin(list(fit.estimates))
        for ours in results[own].to_dict("records"):
            method = ours["method"]
            key = f"{fit.treatment}, {method}"
            study, why = _fitting_script(fitted, fit, method)
            if study is None:
                yield not_run(NAME, key, "all", why)
                continue
            if study not in runs:
                runs[study] = checkout.run(study, "run_on_cells", values=_own_cells(fitted, fit))
            methods = list(SCRIPTS[study].columns)
            estimate, p = _operands(study, runs[study])[[methods.index(method), len(methods) + methods.index(method)]]
            sign, note = -1 if settings.alternative == "less" else 1, SCRIPTS[study].path
            theirs = sign * estimate + settings.null
            yield compared(NAME, key, "estimate", ours["estimate"], theirs, ATOL, ATOL * ours["se"], note)
            if settings.inference == "permutation" or (settings.small_sample and method not in REGRESSIONS):
                yield not_run(NAME, key, "p_value", "The scripts have only the asymptotic test.")
                continue
            p = 2 * min(p, 1 - p) if settings.alternative == "two-sided" else p
            quantity = "p_value" if settings.adjust == "none" else "p_unadjusted"
            check = compared(NAME, key, quantity, ours[quantity], p, 1e-8, 1e-15, note)
            yield replace(check, note=f"{note}; its 1 − cdf is good to 1e-16 only") if p < 1e-7 else check
            if settings.adjust == "none":
                yield same(NAME, key, "reject", decision(ours["reject"]), decision(p <= settings.alpha), note)


def _fitting_script(fitted: FittedTrial, fit: Fit, method: str) -> tuple[str | None, str]:
    settings, controls = fitted.settings, fit.stages.effects.n_control
    study = {2: "activ_b", 3: "three_stage", 4: "activ_a"}.get(len(controls))
    if settings.summaries:
        return None, "The authors' scripts need a row for each patient."
    if method in KEEP_SMALL_UNITS:
        return None, f"The method {method} is not the paper's, so the authors' scripts do not have it."
    if settings.endpoint != "continuous" or settings.adjusters:
        return None, "The authors' scripts cover continuous outcomes without covariates only."
    if settings.ratio:
        return None, "The authors' scripts compare differences, and no ratios."
    if study is None:
        return None, f"No script of the authors fits {len(controls)} stage(s); theirs have 2, 3 or 4."
    if method == "iptw" and settings.population != "compared":
        return None, "The authors' scripts weight by the two compared arms only."
    if method in SCRIPTS[study].columns:
        return study, ""
    if len(controls) > 2:
        return None, f"The authors' script for {len(controls)} stages has no method {method}."
    if method == "design" and (
        controls[0] != controls[1] or settings.weights or every_option(settings).design_sd_control
    ):
        return None, "The authors' design weights assume equal SDs, and equally many controls in both stages."
    return "main", ""


def _own_cells(fitted: FittedTrial, fit: Fit) -> dict[str, Any]:
    """The scripts test 'greater than 0', so the outcomes are shifted by the null value, and negated for less."""
    settings, comparison = fitted.settings, fit.stages.comparison
    y = fitted.trial.outcomes.value[comparison.rows]
    y = (y - np.median(y) - settings.null * comparison.treated) * (-1 if settings.alternative == "less" else 1)
    values: dict[str, Any] = {"mu_diff": 0.0, "alpha": settings.alpha}
    for cell, outcomes in pd.Series(y).groupby(comparison.cell):
        stage, arm = divmod(cell, 2)
        name = f"{'pt'[arm]}{stage + 1}"
        values |= {f"x_{name}": outcomes.to_numpy(), f"n_{name}": len(outcomes)}
        values[f"sd_{name}"] = 1.0 if fit.given.known_sd is None else fit.given.known_sd[arm][stage]
        if arm:
            values[f"ratio_{stage + 1}"] = len(outcomes) / values[f"n_p{stage + 1}"]
    return values
