"""The endpoints' options, as the one list that Python, the command line, plans and R share."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from pt_bridge.endpoints.binary.settings import BinarySettings
from pt_bridge.endpoints.continuous.settings import ContinuousSettings
from pt_bridge.endpoints.ordinal.settings import OrdinalSettings
from pt_bridge.endpoints.repeated.settings import RepeatedSettings
from pt_bridge.endpoints.settings import Settings
from pt_bridge.endpoints.slopes.settings import SlopeSettings
from pt_bridge.endpoints.survival.settings import SurvivalSettings
from pt_bridge.errors import InputError
from pt_bridge.options.fields import flag_of, one_of, options_of, parse_options

SETTINGS: dict[str, type[Settings]] = {
    kind.endpoint: kind for kind in (ContinuousSettings, BinarySettings, SurvivalSettings, OrdinalSettings)
}
# Any of these options turns the analysis of its endpoint into a variant's. The last variant that they name holds.
_VARIANTS: dict[type[Settings], set[str]] = {
    RepeatedSettings: set(options_of(RepeatedSettings)) - set(options_of(ContinuousSettings)),
    SlopeSettings: {"time", "below"},
}
_KINDS = (*SETTINGS.values(), *_VARIANTS)
_MEASURE_NEEDS = {"rmst": ("survival outcomes", "--endpoint=survival"), "ratio": ("slopes", "--time")}


@dataclasses.dataclass
class _Choice:
    endpoint: str = one_of(tuple(SETTINGS), "The kind of outcome. Default: continuous.", "continuous")


OPTIONS = {name: field for kind in (Settings, _Choice, *_KINDS) for name, field in options_of(kind).items()}
# For help, in its order.
GROUPS = {
    "Everyday": ("outcome", "arm", "control", "stage", "date", "endpoint", "method", "alternative", "alpha"),
    "Summaries": ("n", "mean", "sd", "events"),
    "Who is compared": (
        "treatment", "pool", "where", "windows", "cut", "strata", "site", "eligible", "sparse", "stage_order",
        "id", "adsl", "as_of", "outcome_date",
    ),
    "The model, and subgroups": ("covariate", "factor", "variance", "transform", "subgroup", "describe"),
    "Binary, ordinal and survival outcomes": (
        "event", "measure", "zero_cells", "levels", "censor", "status", "competing", "ties", "landmark", "horizon",
    ),
    "Visits, slopes and missing outcomes": (
        "visit", "at", "visit_order", "baseline", "covariance", "df", "time", "below", "impute", "tipping_point",
        "imputation",
    ),
    "The test": (
        "margin", "null_value", "adjust", "inference", "permutations", "seed", "check_level", "combination_test",
        "posterior", "prior_mean", "prior_sd",
    ),
    "The paper's other weights": (
        "weights", "population", "design_sd_control", "design_sd_treatment", "known_sd_control", "known_sd_treatment",
    ),
    "Reading the file": ("sheet", "encoding", "decimal", "date_format", "missing", "similar_labels", "allow"),
}  # fmt: skip
GROUP_OF = {name: group for group, names in GROUPS.items() for name in names}


def option_fields(summaries: bool) -> list[dataclasses.Field[Any]]:
    other = "patients" if summaries else "summaries"
    return [field for field in OPTIONS.values() if field.metadata["only"] != other]


def option_values(settings: Settings) -> dict[str, Any]:
    """Every option for this kind of table; those of other endpoints are at their defaults."""
    return {field.name: getattr(settings, field.name, field.default) for field in option_fields(settings.summaries)}


def _kind(given: Mapping[str, Any]) -> tuple[type[Settings], list[str]]:
    """Also the endpoints' own options that are not at their defaults."""
    kind = SETTINGS[given.get("endpoint", "binary" if "events" in given else _Choice().endpoint)]
    common = {"endpoint", *options_of(Settings)}
    chosen = [name for name, value in given.items() if name not in common and value != OPTIONS[name].default]
    for variant in (variant for variant in _VARIANTS if variant.endpoint == kind.endpoint):
        kind = variant if set(chosen) & _VARIANTS[variant] else kind
    return kind, chosen


def stored_settings(stored: Mapping[str, Any]) -> Settings:
    """From a result's settings, which were checked when it was made, and have the null value even beside a margin."""
    given = parse_options(OPTIONS, {name: stored[name] for name in OPTIONS if name in stored}, "the settings")
    kind = _kind(given)[0]
    return kind(summaries="outcome" not in stored, **{name: given[name] for name in options_of(kind) if name in given})


def settings_from(given: Mapping[str, Any], summaries: bool) -> Settings:
    """Checked settings from parsed options. Another endpoint's option may only be at its default, as plans have it."""
    for name in set(given) - {field.name for field in option_fields(summaries)}:
        rows = "patient rows. Use analyze()" if summaries else "summaries. Use analyze_summaries()"
        raise InputError(f"The option {flag_of(name)} is for {rows}, or leave it out.")
    kind, chosen = _kind(given)
    own = options_of(kind)
    for name in (name for name in chosen if name not in own):
        owners = list(dict.fromkeys(other.endpoint for other in _KINDS if name in options_of(other)))
        if name == "measure":
            what, needed = _MEASURE_NEEDS.get(given[name], ("binary outcomes", "--endpoint=binary"))
            raise InputError(f"--measure={given[name]} is for {what}. Add {needed}, or leave it out.")
        if name == "time" and kind.timed:
            raise InputError("--time is for slopes. Name the time to the event with --outcome.")
        if kind.endpoint in owners:
            model = "slopes, which --time asks for" if kind is SlopeSettings else "a model over visits"
            raise InputError(f"{flag_of(name)} is not for {model}. Leave it out.")
        raise InputError(
            f"{flag_of(name)} is for {' and '.join(owners)} outcomes. "
            f"Add {' or '.join(f'--endpoint={owner}' for owner in owners)}, or leave it out."
        )
    settings = kind(summaries=summaries, **{name: value for name, value in given.items() if name in own})
    settings.check()
    return settings
