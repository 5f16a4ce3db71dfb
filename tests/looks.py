"""Small trials with known figures, and their looks."""

import numpy as np
import pandas as pd

import pt_bridge as pt
from tests.helpers import COLUMNS

RULE = {"looks": [0.4, 0.7, 1], "max_information": 100}
PLAN = 'outcome = "y"\narm = "arm"\ncontrol = "P"\nstage = "stage"\nalpha = 0.025\n'
PLAN += "[monitoring]\nlooks = [0.4, 0.7, 1]\nmax_information = 100\n"


def exact(information, z, arm="T", n=None):
    """One stage with exactly this information and statistic."""
    n = n or int(information)
    noise = np.resize([1.0, -1.0], n)
    noise = (noise - noise.mean()) / noise.std(ddof=1) * np.sqrt(n / 2 / information)
    y = np.concatenate([noise, noise + z / np.sqrt(information)])
    return pd.DataFrame({"stage": 1, "arm": np.repeat(["P", arm], n), "y": y})


def platform(information, **zs):
    """Arms with these statistics, each in a stage of its own."""
    return pd.concat([exact(information, z, arm).assign(stage=arm) for arm, z in zs.items()], ignore_index=True)


def arguments(folder, rule=(), **options):
    monitoring = {key: one for key, one in (RULE | dict(rule)).items() if one is not None}
    return COLUMNS | {"alpha": 0.025, "history": folder / "looks.json", "monitoring": monitoring} | options


def watch(folder, *cuts, rule=(), final=False, **options):
    for number, data in enumerate(cuts, 1):
        result = pt.monitor(data, final=final and number == len(cuts), **arguments(folder, rule, **options))
    return result
