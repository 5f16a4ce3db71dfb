"""What is where in the authors' repository, of which pt_bridge holds no part."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pt_bridge.errors import MissingComponentError

REPOSITORY = "https://github.com/tian-yu-zhan/Analysis_Platform_Trials"
COMMIT = "b26b7c5332ad3a070a7c1c1792322d70f6586c72"
VARIABLE = "PT_BRIDGE_AUTHORS_DIR"

# The authors' name for each method, in the order in which an iteration returns them.
_WEIGHTED = {"direct": "m1", "oracle": "m2_e1", "estimated": "m2_e2", "iptw": "m2_e3"}
_EIGHT = _WEIGHTED | {"design": "m2_e4", "ols": "lm", "wls_oracle": "wlm_true", "wls": "wlm"}
_FIVE = _WEIGHTED | {"wls_oracle": "WLS"}


@dataclass(frozen=True)
class Script:
    """`sha256` is that of the script at COMMIT, with plain line ends."""

    path: str
    sha256: str
    columns: dict[str, str]
    results: str | None = None


SCRIPTS = {
    "main": Script(
        "1_1_sim_1_main/sim_1.R",
        "fc5080ae186d761073a0013869eecb876956a963ff292d81a74153a4a6c5edb2",
        _EIGHT,
        "1_1_sim_1_main/sim1_results.csv",
    ),
    "planned_power": Script(
        "1_2_sim_1_sample_size/sim_1_sample_size.R",
        "fd4193fb3cc3e51430977b2e0a6c13471071c64a66eb42c6855811790945a86c",
        {},
        "1_2_sim_1_sample_size/sim1_pow_results.csv",
    ),
    "coherence": Script(
        "1_3_sim_1_diff/sim_1_diff.R", "8fb2d588e4e65196393ee29fc32f8c252430a4ba57322698ab32552d4ed4b919", {}
    ),
    "drift": Script(
        "1_4_sim_1_drift/sim_1_drift.R",
        "171f56c2343726e8c3effd25f86c71c23750778b489142b2cf7c3631fd63027e",
        _EIGHT,
        "1_4_sim_1_drift/sim1_drift_results.csv",
    ),
    "three_stage": Script(
        "1_5_sim_1_three_stage/sim_1_three_stage.R",
        "7bb2841c0e3c510f9f628d2b434116118ed1663ea9316497b4e4e85db2778cd8",
        _FIVE,
        "1_5_sim_1_three_stage/sim1_three_stage.csv",
    ),
    "simulation_error": Script(
        "1_6_sim_1_SE/sim_1_SE.R",
        "a293526ba13f122eb490b61226665b797ac0a6f727f3888e61e571376f872588",
        _EIGHT,
        "1_6_sim_1_SE/sim1_results.csv",
    ),
    "activ_a": Script(
        "2_1_sim_2/1_sim_2_A.R",
        "f8d06aead86b955bbedb16e475d01b1882eae71287d4b0cd83357dbc7adcae47",
        _FIVE,
        "2_1_sim_2/sim2_results.csv",
    ),
    "activ_b": Script(
        "2_1_sim_2/2_sim_2_B.R", "f1e4bd1de2569991709d0b4584296086bd078a1430bef637256b19f9b411b63a", _FIVE
    ),
    "activ_c": Script(
        "2_1_sim_2/3_sim_2_C.R", "479562422e37d69dedf89be5802d4ad392007d8e6cf2d64dc734ed0781bd7ed4", _FIVE
    ),
    "activ_d": Script(
        "2_1_sim_2/4_sim_2_D.R", "a3e5060b5c8ed4d8b00a29a6c5be3b55298b4db26bb43ae0b396efc6dda72e4d", _FIVE
    ),
}
_REMEDY = f"Check out {REPOSITORY} at {COMMIT[:7]}, and name its folder with --authors or {VARIABLE}."


def authors_folder(given: Any) -> Any:
    """The folder that was given, else the one in the environment, else None."""
    return given if given is not None else os.environ.get(VARIABLE) or None


def authors_file(folder: Any, name: str) -> Path:
    if folder is None:
        raise MissingComponentError(f"The authors' scripts were not given. {_REMEDY}")
    path = Path(str(folder)).expanduser() / name
    if not path.is_file():
        raise MissingComponentError(f"There is no {name} in {str(folder)!r}. {_REMEDY}")
    return path
