"""The names of the methods and tests. It imports nothing heavy, so that --help starts at once."""

from typing import Literal, get_args

Method = Literal[
    "recommended", "direct", "iptw", "design", "estimated", "oracle", "ols", "wls_oracle", "wls",
    "mh", "moderated", "stratified", "logrank", "cmh", "scas", "joint", "all",
]  # fmt: skip
METHODS: tuple[Method, ...] = ("direct", "iptw", "design", "estimated", "oracle", "ols", "wls_oracle", "wls")
SCORE = ("cmh", "scas")
JOINT = "joint"
# These need only one outcome in each arm of a unit, whatever --sparse says.
KEEP_SMALL_UNITS = ("moderated", "stratified", "logrank", *SCORE, JOINT)
FROM_CELLS = (*METHODS, "moderated", "stratified")
EVERY_METHOD = (*METHODS, "mh", *KEEP_SMALL_UNITS)
RECOMMENDED = "recommended"
NEED_KNOWN_SD = ("oracle", "wls_oracle")
REGRESSIONS = ("ols", "wls_oracle", "wls")

Alternative = Literal["greater", "less", "two-sided"]
ALTERNATIVES = get_args(Alternative)
INFERENCES = ("asymptotic", "small-sample")
EVERY_INFERENCE = (*INFERENCES, "permutation")
