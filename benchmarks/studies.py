"""The family-wise error of a study's order of testing. Run: python benchmarks/studies.py

Three arms share one control, and three correlated outcomes are tested in order by Welch's test. The first trials of
each design also go through `pt.study`, which must decide them alike.
"""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w
from looks import line
from scipy import stats

import pt_bridge as pt
from pt_bridge.study.order import adjusted_p_values

TRIALS, BATCH, THROUGH_STUDY, N = 100_000, 10_000, 10, 30
OUTCOMES, ARMS = ["y1", "y2", "y3"], ["A", "B", "C"]
# Each arm's effects on the three outcomes, in SDs.
DESIGNS = {
    "No effect": [[0, 0, 0], [0, 0, 0], [0, 0, 0]],
    "Every arm works on the first outcome": [[2, 0, 0], [2, 0, 0], [2, 0, 0]],
    "One arm works on all": [[2, 2, 2], [0, 0, 0], [0, 0, 0]],
    "Two work on all, one on the first two": [[2, 2, 2], [2, 2, 2], [2, 2, 0]],
    "Moderate effects, and gaps": [[0.8, 0.8, 0.8], [0.8, 0, 0.8], [0, 0.8, 0]],
    "One arm harms on the first": [[-2, 0, 0], [2, 0, 0], [0, 0, 0]],
}


def decided_by_study(trial: np.ndarray, sides: int) -> np.ndarray:
    top = {"data": "trial.csv", "arm": "arm", "control": "P", "method": "direct", "inference": "small-sample"}
    test = {"alpha": 0.025 * sides, "alternative": ["greater", "two-sided"][sides - 1], "benefit": "higher"}
    tables = {"analysis": [{"name": one, "outcome": one} for one in OUTCOMES], "testing": {"order": OUTCOMES}}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        data = pd.DataFrame(trial.reshape(-1, 3), columns=OUTCOMES).assign(arm=np.repeat(["P", *ARMS], N))
        data.to_csv(Path(folder) / "trial.csv", index=False)
        (plan := Path(folder) / "plan.toml").write_text(tomli_w.dumps(top | test | tables))
        return pt.study(plan).results["reject"].to_numpy().reshape(3, 3).T


def errors(effects: np.ndarray, correlation: float, rng: np.random.Generator) -> list[str]:
    """In per cent: claims of a benefit that an arm does not have."""
    wrong = []
    for batch in range(TRIALS // BATCH):
        own, common = rng.normal(size=(BATCH, 4, N, 3)), rng.normal(size=(BATCH, 4, N, 1))
        y = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common + np.vstack([[0] * 3, effects])[:, None]
        test = stats.ttest_ind(y[:, 1:], y[:, :1], axis=2, equal_var=False, alternative="greater")
        two_sided = np.where(test.statistic > 0, 2 * test.pvalue, 1)
        holm = [adjusted_p_values(test.pvalue, True) <= 0.025, adjusted_p_values(two_sided, True) <= 0.05]
        for trial in range(THROUGH_STUDY if batch == 0 else 0):
            if (decided_by_study(y[trial], 1 + trial % 2) != holm[trial % 2][trial]).any():
                raise SystemExit("pt.study decided a trial otherwise.")
        rules = [*holm, adjusted_p_values(test.pvalue, False) <= 0.025, test.pvalue <= 0.025]
        wrong.append([(rejected & (effects <= 0)).any(axis=(1, 2)).mean() for rejected in rules])
    return [f"{100 * one:.2f}" for one in np.mean(wrong, axis=0)]


if __name__ == "__main__":
    generator = np.random.default_rng(1)
    line("Design", "Correlation", "`holm`, 2.5%", "`holm`, two-sided 5% with `benefit`", "`none`", "Nominal tests")
    for name, design in DESIGNS.items():
        for rho in (0, 0.8):
            line(name, rho, *errors(np.array(design), rho, generator))
    print(f"The SE of 2.5% in {TRIALS:,} trials is {100 * (0.025 * 0.975 / TRIALS) ** 0.5:.2f}.")
