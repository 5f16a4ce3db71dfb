"""A small study, whose effects are so large or so nil that its conclusions are known."""

import numpy as np
import pandas as pd
import tomli_w

# In SDs. A passes everything, B fails the second test, and C is harmed in the first.
EFFECTS = {"P": (0, 0, 0), "A": (1.5, -1.5, 1.5), "B": (1.5, 0, 1.5), "C": (-1.5, -1.5, 1.5)}
TOP = {"data": "trial.csv", "arm": "arm", "control": "P", "method": "stratified"}
ANALYSES = {
    "First": {"outcome": "y1"},
    "Second": {"outcome": "y2", "alternative": "less"},
    "Third": {"outcome": "y3"},
    "Other": {"outcome": "event", "endpoint": "binary", "event": "Y", "measure": "rr", "method": "recommended"},
}


def patients(effects=EFFECTS, n=25):
    rng = np.random.default_rng(3)
    noise = rng.normal(size=(len(effects), n, 3))
    values = noise - noise.mean(axis=1, keepdims=True) + np.array(list(effects.values()))[:, np.newaxis]
    data = pd.DataFrame(values.reshape(-1, 3).round(4), columns=["y1", "y2", "y3"])
    return data.assign(arm=np.repeat(list(effects), n), event=np.where(data["y3"] > 0.5, "Y", "N"))


def write_plan(folder, changes=None, testing=None, data=None, **top):
    """`changes` has keys to add to each analysis, or whole new ones."""
    (patients() if data is None else data).to_csv(folder / "trial.csv", index=False)
    changes = changes or {}
    analyses = [{"name": name} | ANALYSES.get(name, {}) | changes.get(name, {}) for name in ANALYSES | changes]
    order = {"order": ["First", "Second", "Third"]} | (testing or {})
    (plan := folder / "plan.toml").write_text(
        tomli_w.dumps(TOP | {"analysis": analyses, "testing": order} | top), "utf-8"
    )
    return plan


def statuses(study):
    """Each arm's, in the order of testing."""
    tested = study.results[study.results["analysis"].isin(study.settings["order"])]
    return {arm: rows["status"].tolist() for arm, rows in tested.groupby("treatment")}
