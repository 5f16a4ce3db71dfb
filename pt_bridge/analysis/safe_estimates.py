"""What the recommended method gives, beside a warning that another's level or estimate is off."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pt_bridge.analysis.fit import fit_arm
from pt_bridge.endpoints.base import Endpoint, hypothesis_of
from pt_bridge.endpoints.stages import Fit
from pt_bridge.errors import BiasWarning, InputError, PtBridgeWarning, SmallCellWarning
from pt_bridge.report.blocks import p_places, p_values
from pt_bridge.trial.load import Trial

UNSAFE = (SmallCellWarning, BiasWarning)


class Contrast(NamedTuple):
    """How many SEs an arm's first method is from the safe one, and their figures."""

    distance: float
    in_brief: str
    in_full: str


def with_safe_estimates(
    notes: Iterable[PtBridgeWarning], trial: Trial, fits: Sequence[Fit], endpoint: Endpoint[Any]
) -> Iterator[PtBridgeWarning]:
    """An arm's figures are in the details of its first such warning, whose text has those that differ most."""
    told: set[str] = set()
    for note in notes:
        arms = dict.fromkeys(arm for arm, _ in note.details if arm not in told and isinstance(note, UNSAFE))
        told.update(arms)
        if not (found := {arm: one for arm in arms if (one := _contrast(trial, fits, arm, endpoint))}):
            yield note
            continue
        safe, most = endpoint.settings.safe_method, max(found, key=found.__getitem__)
        details = [*note.details, *((arm, f"By {safe}: {one.in_full}") for arm, one in found.items())]
        whose = f", {most!r} has" if len(dict(note.details)) > 1 else ":"
        yield type(note)(f"{note} By {safe}{whose} {found[most].in_brief}.", details)


def _contrast(trial: Trial, fits: Sequence[Fit], arm: str, endpoint: Endpoint[Any]) -> Contrast | None:
    """None if the safe method is shown anyway, or cannot be fitted."""
    settings, own = endpoint.settings, [fit for fit in fits if fit.treatment == arm]
    safe, hypothesis = settings.safe_method, hypothesis_of(settings)
    if any(fit.uses(safe) for fit in own):
        return None
    plain = replace(settings, method=(safe,), weights=None, check_level=False, combination_test=False)
    try:
        others = fit_arm(trial, trial.arm.names.index(arm), replace(endpoint, settings=plain))[0]
    except InputError:
        return None
    if not others:
        return None
    method = next(iter(own[0].estimates))
    ours, theirs = own[0].estimates[method], others[0].estimates[safe]
    used, better = own[0].infer(method, hypothesis), others[0].infer(safe, hypothesis)
    moved = abs(float(theirs.estimate - ours.estimate)) / used.se if 0 < used.se < math.inf else 0.0

    both = [better.p_value, used.p_value]
    (new_p, old_p), raw = p_values(both, p_places(both, hypothesis.alpha)), "raw " * (settings.adjust != "none")
    new, old = f"{better.estimate:.3g}", f"{used.estimate:.3g}"
    estimates = f"{new} too" if new == old else f"{new}, not {old}"
    in_full = estimates + f", with {raw}p {new_p}, not {old_p}" * (new_p != old_p)
    in_brief = in_full if new == old or better.reject != used.reject else estimates
    return Contrast(max(moved, abs(better.statistic - used.statistic)), in_brief, in_full)
