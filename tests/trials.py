"""Made-up trials, and their options, that tests in several folders analyse."""

import numpy as np
import pandas as pd

from tests.helpers import make_trial

DEPRESSION = {
    "outcome": "CHANGE",
    "arm": "THERAPY",
    "control": "PLACEBO",
    "visit": "VISIT",
    "at": 7,
    "baseline": "BASVAL",
}
VISITS = {"visit": "visit", "at": 3}


def profiles(sizes=((25, 20), (30, 15)), seed=1, dropout=0.12):
    rng, patients = np.random.default_rng(seed), make_trial(sizes, seed).rename(columns={"y": "base"})
    n, treated = len(patients), (patients[["arm"]] == "T").to_numpy()
    y = patients[["base"]].to_numpy() + np.cumsum(rng.normal(size=(n, 3)) * (1 + treated) + 0.4 * treated, axis=1)
    y[:, 1:][np.logical_or.accumulate(rng.random((n, 2)) < dropout, axis=1)] = np.nan
    y[rng.random(n) < dropout / 2, 1] = np.nan
    long = patients.assign(USUBJID=range(n), x=rng.normal(size=n)).iloc[np.repeat(range(n), 3)]
    return long.assign(visit=np.tile([1, 2, 3], n), y=y.ravel()).reset_index(drop=True)


def single_visit():
    return make_trial([(30, 30)], 4).assign(y=lambda d: (d["y"] + 2 * (d["arm"] == "T")).mask(d.index % 5 == 0))


EVENT = {"endpoint": "binary", "event": "Y"}


def deaths():
    return make_trial().assign(time=lambda d: d["y"].abs(), y=lambda d: np.where(d["y"] > 2, "Y", "N"))


def long_trial(identifier="record_id"):
    wide = make_trial([(60, 60)]).assign(**{identifier: range(120)}, age=np.arange(120) % 7, itt="Y")
    return pd.concat([wide.assign(week=0, y=np.nan), wide.assign(week=12)], ignore_index=True)


TIMES = {"endpoint": "survival", "status": "status", "event": 1}


def mixed(seed=1, units=6, size=60):
    """Every kind of outcome, with drift, a changing ratio, ties and a competing event."""
    rng, n = np.random.default_rng(seed), units * size
    stage = np.repeat(np.arange(units), size)
    treated = rng.random(n) < 0.3 + 0.4 * stage / units
    x, kind = rng.normal(size=n), rng.choice(list("abc"), n)
    score = 0.5 * treated + 0.6 * x + 0.4 * (kind == "b") + stage / units
    times = np.ceil(8 * rng.exponential([np.exp(-score), np.full(n, 1.5), np.full(n, 2.0)]))
    latent = score + rng.logistic(size=n)
    columns = {"stage": stage, "arm": np.where(treated, "T", "P"), "x": x, "kind": kind, "y": latent}
    columns |= {"time": times.min(axis=0), "status": np.array([1, 2, 0])[times.argmin(axis=0)]}
    return pd.DataFrame(columns | {"grade": np.digitize(latent, [-0.5, 0.5, 1.5, 2.5]), "yes": (latent > 1) * 1})


MODELS = {
    "cox": TIMES | {"outcome": "time", "status": "died"},
    "fine-gray": TIMES | {"outcome": "time", "competing": 2},
    "logistic": {"outcome": "yes", "endpoint": "binary", "event": 1, "measure": "or"},
    "standardised": {"outcome": "yes", "endpoint": "binary", "event": 1, "measure": "rr"},
    "ordinal": {"outcome": "grade", "endpoint": "ordinal"},
}


def platform(seed=1, size=30):
    """Arm A is open in stages 1 and 2, B in 2 and 3, and C in 3 and 4; with every kind of outcome, and drift."""
    cells = {1: "PA", 2: "PPAB", 3: "PBBC", 4: "PC"}
    stage, arm = zip(*((s, a) for s, arms in cells.items() for a in arms for _ in range(size)), strict=True)
    rng, stage, arm, n = np.random.default_rng(seed), np.array(stage), np.array(arm), len(stage)
    x, kind = rng.normal(size=n), rng.choice(list("abc"), n)
    score = 0.4 * (arm != "P") + 0.5 * x + 0.4 * (kind == "b") + (stage - 2) / 3
    latent = score + rng.logistic(size=n) * np.where(arm == "B", 1.5, 1)
    times = np.ceil(8 * rng.exponential([np.exp(-score), np.full(n, 2.5), np.full(n, 2.0)]))
    status = np.array([1, 2, 0])[times.argmin(axis=0)]
    columns = {"USUBJID": range(n), "stage": stage, "arm": arm, "x": x, "kind": kind, "y": latent}
    columns |= {"time": times.min(axis=0), "status": status, "died": (status == 1) * 1, "level": np.exp(latent / 2)}
    return pd.DataFrame(columns | {"grade": np.digitize(latent, [-0.5, 0.5, 1.5, 2.5]), "yes": (latent > 1) * 1})


def over_visits(patients, seed=1):
    rng, n = np.random.default_rng(seed), len(patients)
    y = patients[["y"]].to_numpy() + np.cumsum(rng.normal(size=(n, 3)), axis=1) * [1, 1, 2]
    y[:, 1:][np.logical_or.accumulate(rng.random((n, 2)) < 0.12, axis=1)] = np.nan
    long = patients.iloc[np.repeat(range(n), 3)].assign(visit=np.tile([1, 2, 3], n), y=y.ravel())
    return long.assign(level=np.exp(long["y"] / 3), base=np.exp(long["x"])).reset_index(drop=True)
