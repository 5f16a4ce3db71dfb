"""The model of slopes: its speed beside lme; and its bias, coverage, level and warnings, also over looks.

Run: python benchmarks/slopes.py speed, or python benchmarks/slopes.py [TRIALS]. Censored designs get a quarter of them.
"""

from __future__ import annotations

import sys
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special
from timing import machine, r_seconds, ratio, report, timed_rounds

import pt_bridge as pt
from pt_bridge.endpoints.slopes import misfit
from pt_bridge.estimators.cells import NotEstimableError
from pt_bridge.estimators.crossing import normal_score
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.sequential import Rule
from pt_bridge.estimators.slopes import Courses, SlopeFit
from pt_bridge.estimators.slopes_censored import fit_censored_slopes
from pt_bridge.estimators.slopes_misfit import Misfit
from pt_bridge.estimators.slopes_reml import fit_slopes

LME = "lme(y ~ 0 + unit + unit:time + treated:time, d, ~ time | id)"
LOOKS = (0.5, 0.9, 2.0)  # on a clock on which enrolment takes 1, and so does a subject's follow-up


@dataclass(frozen=True)
class Design:
    """`cells` has each stage's controls and treated. Intercept and slope drift; those doing badly drop out."""

    cells: tuple[tuple[int, int], ...] = ((16, 16), (16, 8), (16, 4))
    effect: float = -1.0
    limit: float = -np.inf
    flagged: bool = True
    treated_sd: float = 1.0  # of the slopes, as a multiple of the controls'
    skewed: bool = False
    by_arm: bool = False
    ratio: bool = False
    bend: float = 0.0
    times: int = 6

    def slope(self, unit: np.ndarray) -> np.ndarray:
        return -3 - unit / max(len(self.cells) - 1, 1)

    def draw(self, rng: np.random.Generator) -> Courses:
        cell = np.repeat(np.arange(2 * len(self.cells)), np.ravel(self.cells))
        unit, treated, shape = cell // 2, cell % 2, (len(cell), self.times + 2)
        noise = (rng.gamma(2, size=shape) - 2) / 2**0.5 if self.skewed else rng.normal(size=shape)
        time = np.linspace(0, 1, self.times) * rng.uniform(0.95, 1, noise[:, 2:].shape)
        spread = np.where(treated, self.treated_sd, 1)
        slope = self.slope(unit) + self.effect * treated + spread * (noise[:, 1] - 0.3 * noise[:, 0])
        y = (2 - self.slope(unit) + noise[:, 0])[:, np.newaxis] + slope[:, np.newaxis] * time + 0.7 * noise[:, 2:]
        y += 4 * self.bend * time * (time - 1)
        below, y = y < self.limit, np.maximum(y, self.limit)
        leaves = rng.random(y.shape) < special.expit(y - 5.5 + 3.5 * time - 3.2) * 6 / self.times
        seen = np.cumsum(leaves, axis=1) - leaves == 0
        subject, none = np.nonzero(seen)[0], np.zeros((len(cell), 0))
        return Courses(subject, time[seen], y[seen], below[seen], unit, treated, none, self.by_arm)

    @property
    def censored(self) -> bool:
        return self.flagged and self.limit > -np.inf

    def fit(self, courses: Courses) -> SlopeFit:
        return fit_censored_slopes(courses) if self.censored else fit_slopes(courses)

    def error(self, fit: SlopeFit) -> tuple[float, float]:
        """The estimate less the truth, and that as z."""
        control, treated = fit.slopes
        if self.ratio:
            n_c, n_t = fit.courses.counts.T
            slope = np.average(self.slope(np.arange(len(n_c))), weights=n_c * n_t / (n_c + n_t))
            error, weights = np.log(treated / control / (1 + self.effect / slope)), [-1, 1] / fit.slopes
        else:
            error, weights = treated - control - self.effect, np.array([-1, 1])
        se, df, _ = fit.error(weights)
        return error, float(normal_score(error / se, df))


USUAL, TINY, UNEQUAL = Design(), ((2, 2),) * 18, ((60, 20),)
CENSORED = replace(USUAL, limit=2.6)
DESIGNS = {
    "No censoring": USUAL,
    "8 against 8": replace(USUAL, cells=((8, 8),)),
    "18 units of 2/2": replace(USUAL, cells=TINY),
    "Skewed": replace(USUAL, skewed=True),
    "Ratio, no effect": replace(USUAL, ratio=True, effect=0),
    "60/20, treated SD doubled": replace(USUAL, cells=UNEQUAL, treated_sd=2),
    "The same, by-arm": replace(USUAL, cells=UNEQUAL, treated_sd=2, by_arm=True),
    "Curved by 15% of the fall": replace(USUAL, bend=0.6),
    "Censored, flag ignored": replace(CENSORED, flagged=False),
    "Censored": CENSORED,
    "Censored, no effect": replace(CENSORED, effect=0, limit=2.85),
    "Censored, skewed": replace(CENSORED, skewed=True),
    "Censored, 18 units of 2/2": replace(CENSORED, cells=TINY),
}


def operating_characteristics(name: str, design: Design, trials: int) -> None:
    rng, rows = np.random.default_rng(1), []
    for _ in range(trials):
        courses = design.draw(rng)
        try:
            fit = design.fit(courses)
        except NotEstimableError:
            continue
        found = Misfit(fit)
        warned = misfit.plain_bend(found), misfit.plain_head_start(found), misfit.wrong_error(found)
        lost = 1 - np.mean(courses.lines.n == design.times)
        rows.append((*design.error(fit), courses.below.mean(), lost, *map(bool, warned)))
    error, z, *shares = np.array(rows).T
    low, high = np.mean(z < special.ndtri(0.025)), np.mean(z > special.ndtri(0.975))
    cells = [f"{100 * np.mean(one):.1f}" for one in (1 - low - high, low, high, *shares)]
    bias = f"{error.mean():.3f} ({error.std() / len(z) ** 0.5:.3f})"
    print("|", " | ".join([name, f"{len(z):,} of {trials:,}", bias, *cells]), "|", flush=True)


def so_far(courses: Courses, entry: np.ndarray, now: float) -> Courses:
    rows, entered = entry[courses.subject] + courses.time <= now, entry <= now
    measured = (np.cumsum(entered)[courses.subject] - 1, courses.time, courses.y, courses.below)
    own = (courses.unit, courses.treated, courses.covariates)
    return Courses(*(one[rows] for one in measured), *(one[entered] for one in own))


def level_over_looks(name: str, design: Design, trials: int) -> None:
    """With O'Brien and Fleming's spending, at each look's own information, as `monitor` has it."""
    rng, rule, test, crossed = np.random.default_rng(2), Rule(), Hypothesis("greater", 0.025), []
    maximum = np.mean([1 / design.fit(design.draw(rng)).covariance[-1, -1] for _ in range(20)])
    for _ in range(trials):
        whole = design.draw(rng)
        entry, z, information = (whole.unit + rng.random(len(whole.unit))) / len(design.cells), [], [0.0]
        for now in LOOKS:
            try:
                fit = design.fit(so_far(whole, entry, now))
            except NotEstimableError:
                continue
            if (own := 1 / fit.covariance[-1, -1]) > 1.001 * information[-1] and information[-1] < maximum:
                z.append(design.error(fit)[1])
                information.append(own)
        clocks = np.array(information[1:])
        bounds = rule.bounds(test, clocks, clocks, clocks / maximum, True)
        crossed.append([np.any(-np.array(z) >= bounds), np.any(z >= bounds)])
    low, high = 100 * np.mean(crossed, axis=0)
    print(f"| {name} | {trials:,} | | | {low:.1f} | {high:.1f} |", flush=True)


def table(courses: Courses) -> pd.DataFrame:
    own = {name: getattr(courses, name)[courses.subject] for name in ("unit", "treated")}
    return pd.DataFrame({"id": courses.subject, "time": courses.time, "y": courses.y} | own)


def speed() -> None:
    def draw(design: Design, scale: int, times: int) -> Courses:
        cells = tuple((scale * n_c, scale * n_t) for n_c, n_t in design.cells)
        return replace(design, cells=cells, times=times).draw(np.random.default_rng(3))

    def fit(design: Design, courses: Courses) -> None:
        design.fit(replace(courses))  # with nothing cached

    warnings.simplefilter("ignore")
    for scale, times in ((2, 18), (40, 8)):
        courses = draw(USUAL, scale, times)
        data, size = table(courses), f"{len(courses.unit):,} subjects, {len(courses.y):,} rows"
        analyze = partial(pt.analyze, data, outcome="y", arm="treated", control=0, stage="unit", id="id", time="time")
        ours = timed_rounds({"the fit": partial(fit, USUAL, courses), "all of analyze": analyze}, 7)
        theirs = r_seconds(data, "library(nlme); d$unit <- factor(d$unit)", LME)
        gain = {name: theirs / float(np.median(seconds)) for name, seconds in ours.items()}
        report(f"lme over the fit, {size}", gain["the fit"], ">= 10", gain["the fit"] >= 10)
        print(f"    lme takes {theirs:.3f} s, which is {gain['all of analyze']:.1f} times all of analyze")
    ours = timed_rounds({str(scale): partial(fit, CENSORED, draw(CENSORED, scale, 8)) for scale in (4, 40)}, 3)
    growth = ratio(ours["40"], ours["4"])
    report("Censored: the time for 3,040 subjects over that for 304", growth, "<= 12", growth <= 12)
    print(f"    3,040 subjects take {np.median(ours['40']):.2f} s")


def main() -> None:
    print(machine())
    if sys.argv[1:] == ["speed"]:
        speed()
        return
    trials = int(sys.argv[1]) if sys.argv[1:] else 1600
    print("Per cent, but for the bias. Low and High are the one-sided errors at 2.5%; the last three are warnings.")
    print("| Design | Fitted | Bias (SE) | Coverage | Low | High | Censored | Dropouts | Curved | Apart | Variances |")
    for name, design in DESIGNS.items():
        operating_characteristics(name, design, trials // 4 if design.censored else trials)
    level_over_looks("Three looks, no effect", replace(USUAL, effect=0), trials)
    level_over_looks("The same, censored", replace(CENSORED, effect=0, limit=2.85), trials // 4)


if __name__ == "__main__":
    main()
