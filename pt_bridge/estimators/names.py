"""The names of the methods and tests. It imports nothing heavy, so that --help starts at once."""

from typing import Literal

METHODS = ("direct", "iptw", "design", "estimated", "oracle", "ols", "wls_oracle", "wls")
EVERY_METHOD = (*METHODS, "mh")
NEED_KNOWN_SD = ("oracle", "wls_oracle")
REGRESSIONS = ("ols", "wls_oracle", "wls")

Alternative = Literal["greater", "less", "two-sided"]
ALTERNATIVES = ("greater", "less", "two-sided")
INFERENCES = ("asymptotic", "small-sample")
