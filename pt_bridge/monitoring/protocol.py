"""What a plan fixes for interim looks: the analysis, the rule that judges it, and each comparison's size."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from pt_bridge.analysis.plan import settings_and_monitoring
from pt_bridge.endpoints.base import hypothesis_of
from pt_bridge.endpoints.declared import OPTIONS, option_values, settings_from
from pt_bridge.endpoints.settings import Settings
from pt_bridge.errors import InputError, listing
from pt_bridge.estimators.inference import Hypothesis
from pt_bridge.estimators.names import RECOMMENDED
from pt_bridge.estimators.sequential import Rule
from pt_bridge.io.output import plain
from pt_bridge.io.values.text import folded
from pt_bridge.monitoring.rule import EARLIER, Maximum, parse_monitoring, table_keys
from pt_bridge.options import check
from pt_bridge.options.check import refuse
from pt_bridge.options.fields import flag_of, options_of, parse_options

# These follow a platform's arms as they come and go, say how a file is written, or change no test.
# Each look holds its arm's flags.
MAY_CHANGE = (
    "treatment", "windows", "eligible", "stage_order", "adsl", "sheet", "encoding", "decimal", "date_format",
    "subgroup", "describe", "allow", "as_of", "outcome_date", "landmark",
)  # fmt: skip


@dataclass(frozen=True)
class Protocol:
    """`earlier` is the analysis on which futility is judged, if it has its own, and `differing` the options for it.

    `named` says that the arms were named today, and not by the plan.
    """

    settings: Settings
    rule: Rule
    maximum: Maximum
    earlier: Settings | None = None
    differing: dict[str, Any] = field(default_factory=dict)
    named: bool = False

    @property
    def hypothesis(self) -> Hypothesis:
        return hypothesis_of(self.settings)

    @property
    def terms(self) -> dict[str, Any]:
        """What only an amendment may change. Defaults are left out, so that a later release can add options."""
        options = option_values(self.settings) | {"method": self.settings.methods()}
        own = {name: one for name, one in options.items() if name not in MAY_CHANGE and one != OPTIONS[name].default}
        rule = {name: one for name, one in self._keys().items() if one not in (None, ())}
        return plain(own | rule | {"of": self.maximum.of})

    @property
    def table(self) -> dict[str, Any]:
        """[monitoring], as a result's settings hold it."""
        return plain(self._keys() | {"maximum": self.maximum.amount, "maximum_of": self.maximum.of})

    def _keys(self) -> dict[str, Any]:
        return asdict(self.rule) | {EARLIER: self.differing or None}

    def of_arm(self, arm: str) -> dict[str, Any]:
        """The terms that each arm has for itself."""
        return {"maximum": self.maximum.for_arm(arm), "eligible": ", ".join(self.settings.flags_of(arm))}


def protocol_of(options: Mapping[str, Any], plan: Any, monitoring: Any) -> Protocol:
    """Unlike any other option, `treatment` may differ from the plan's: arms have their looks on different days."""
    today = parse_options(OPTIONS, options, "the options").get("treatment")
    fixed = {name: one for name, one in options.items() if folded(name) != "treatment"}
    settings, planned = settings_and_monitoring(fixed, plan)
    settings = replace(settings, treatment=today or settings.treatment)
    refuse(planned is not None and monitoring is not None, "The plan already has [monitoring]. Leave out monitoring.")
    refuse(
        planned is None and monitoring is None,
        "Monitoring needs a plan with a [monitoring] table: looks, spending, and max_information, patients or events.",
    )
    keys = table_keys(monitoring if planned is None else planned)
    earlier, differing = _earlier(settings, keys[EARLIER]) if EARLIER in keys else (None, {})
    rule, maximum = parse_monitoring(keys, hypothesis_of(settings), hypothesis_of(earlier) if earlier else None)
    if maximum is None:
        raise InputError("[monitoring] needs max_information, patients or events: what a comparison ends with.")
    _check_options(settings)
    possible = [method for method in settings.possible_methods() if method in settings.monitored]
    refuse(
        len(settings.methods()) != 1 or settings.methods()[0] not in possible,
        f"Interim looks need one method whose correlation between looks is known. Use {settings.recommended}; "
        f"the choices are {listing(possible)}.",
    )
    return Protocol(settings, rule, maximum, earlier, differing, bool(today))


def _check_options(settings: Settings) -> None:
    refuse(
        settings.posterior,
        "--posterior is for a single analysis. At interim looks, put posterior = THRESHOLD and any prior_mean and "
        "prior_sd in [monitoring], and leave them out of the options.",
    )
    refuse(
        settings.imputation is not None,
        "--imputation is not for interim looks, since the correlation between looks is then unknown. Monitor the "
        "observed outcomes.",
    )
    for name in (name for name in settings.unmonitored if getattr(settings, name) != OPTIONS[name].default):
        remedy = "Give [monitoring] the key family, or divide alpha" if name == "adjust" else "Leave it out"
        raise InputError(f"{flag_of(name)} is not for interim looks. {remedy}.")
    settings.check_looks()
    refuse(settings.inference == "permutation", "A permutation test is not for interim looks. Leave it out.")


def _earlier(settings: Settings, table: Any) -> tuple[Settings, dict[str, Any]]:
    """The plan's analysis with the table's options in place of its own. An empty value removes one."""
    place = f"[monitoring.{EARLIER}]"
    given = {name: one for name, one in check.known_keys(table, OPTIONS, place).items() if one is not None}
    removed = [name for name, one in given.items() if check.many(one) in ([], [""])]
    changed = parse_options(OPTIONS, {name: one for name, one in given.items() if name not in removed}, place)
    refuse(not given, f"{place} is empty. Give the options that differ for that outcome, or remove it.")
    for name in (name for name in given if name in ("arm", "control", "treatment", "windows", "adsl", "as_of")):
        raise InputError(f"{place} compares the same patients on the same day. Remove {name} from it.")
    kept = option_values(settings)
    if changed.get("endpoint", settings.endpoint) != settings.endpoint:
        common = set(options_of(Settings)) - {"margin", "null_value", "inference"}
        kept = {name: one for name, one in kept.items() if name in common} | {"method": (RECOMMENDED,)}
    kept = {name: one for name, one in kept.items() if name not in (*removed, "subgroup", "describe")}
    try:
        earlier = settings_from(kept | changed, False)
        _check_options(earlier)
        refuse(len(earlier.methods()) != 1, "Futility is judged by one method. Name one.")
    except InputError as error:
        raise InputError(f"In {place}: {error} An empty value there removes an option of the plan.") from None
    return earlier, plain(changed | dict.fromkeys(removed, ""))
