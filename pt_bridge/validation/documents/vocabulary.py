"""What each heading and sentence of a report means. `printed.template` gives the form of the templates.

A new column needs one line in `COLUMNS`, or in its table's `Layout`; a new table needs a `Layout`; and a new sentence
with a number needs a line in `SENTENCES`. The names are those of the JSON's columns, or those that `expected` adds.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

Cells = Mapping[str, str | tuple[str, ...]]  # a heading, and the template of its cells or several to choose from


@dataclass(frozen=True)
class Layout:
    """A printed table of the rows of `table`, under the heading `section`. Without `table`, it holds no result.

    `labels` are the columns that name a row; the first tells it from the section's other tables. `columns` go before
    `COLUMNS`. With `whole`, each row of an arm must be there.
    """

    table: str
    section: str
    labels: Mapping[str, str] = field(default_factory=dict)
    columns: Cells = field(default_factory=dict)
    whole: bool = True


def _pair(name: str) -> str:
    return f"{{{name}_treatment}}/{{{name}_control}}"


def _baseline(arm: str) -> tuple[str, ...]:
    forms = ("{n@} ({percent@}%)", "{mean@} ({sd@})", "{mean@}", "{median@}", "{n@}")
    return tuple(form.replace("@", f"_{arm}") for form in forms)


def _afterwards(stem: str) -> Cells:
    interval, level = f"({{{stem}_ci_lower}}, {{{stem}_ci_upper}})", f"{{{stem}_level}}"
    columns = {"Median-unbiased estimate": f"{{{stem}_estimate}}", "p": f"{{{stem}_p_value}}", "Level %": level}
    return columns | {f"{{{stem}_confidence}}% interval": interval, "Interval": interval}


_INTERVAL = "({ci_lower}, {ci_upper})"
COLUMNS: Cells = {
    "Estimate": "{estimate}",
    "Effect": "{effect}",
    "SE": "{se}",
    "{confidence}% interval": _INTERVAL,
    "Interval": _INTERVAL,
    "df": "{df}",
    "Raw p": "{p_unadjusted}",
    "p": "{p_value}",
    "Reject": "{reject:.*}",
    "n T/C": _pair("n"),
    "Events T/C": _pair("events"),
    "Observed T/C": _pair("observed"),
    "{_:Mean|Mean slope|Unweighted mean|Mean category .lowest = 1.}{_:( of logs)?} T/C": _pair("mean"),
    "SD{_:( of logs)?} T/C": _pair("sd"),
    "Start": "{start}",
    "End": "{end}",
    "Weight {methods:.+}": "{weight}",
    "Missing information %": "{missing_information:%}",
    "Tipping point": "{tipping_point}",
    "Level": "{simulated_level:%} ({simulated_level_se:%})",
    "Left out": "{left_out}",
    "Interaction p": "{interaction_p}",
    "Information": "{information}",
    "Fraction": "{information_fraction}",
    "z": "{z}",
    "Efficacy bound": "{efficacy_bound}",
    "Futility bound": "{futility_bound}",
    "Harm bound": "{harm_bound}",
    "Futility z": "{futility_z}",
    "Decision": "{decision:.*}",
    "Conditional power %": "{conditional_power:%}",
    "{interval:Repeated|Credible} interval": _INTERVAL,
    "Nominal p": "{p_value}",
    "Its level": "{nominal_alpha}",
    "Alpha spent": "{alpha_spent}",
    "Probability of benefit": "{posterior_probability}",
    "Recorded": "{_:.*}",
}
BLANKS = ("", "none", "no test")  # what stands for an undefined value
SHOWN_ONCE = ("interaction_p",)  # on the first of the rows that share it
CAPTION = "For {methods:[a-z_, ]+}{_::?}"  # above a table that holds for these methods alone

_ARM, _LOOK = {"Treatment": "treatment"}, {"Treatment": "treatment", "Look": "look"}
_STAGES = "Stages of {treatment:.+}"
LAYOUTS = (
    Layout("results", "{_:|Each arm against its (concurrent )?controls}", _ARM | {"Method": "computed_as"}),
    Layout(
        "concurrent",
        "Beside joint: concurrent controls alone",
        _ARM | {"Method": "method"},
        {"Not concurrent": "{n_non_concurrent}", "Arm by stage p": "{p_interaction}"},
    ),
    Layout("by_arm", "{_:Results by arm|Each arm's figures}"),
    Layout(
        "results",
        "Posterior probabilities",
        _ARM | {"Method": "method"},
        {
            "Posterior median": "{posterior_median}",
            "95% credible interval": "({credible_lower}, {credible_upper})",
            "Probability {side:above|below} the null value": "{posterior_probability}",
        },
    ),
    Layout("stages", _STAGES, {"Stage": "stage", "Stratum": "stratum"}),
    Layout(
        "rows",
        _STAGES,
        {"Of {rows_read} read{_:(, for )?}{methods:.*}": "reason"},
        {"{_:Rows|Subjects}": "{rows}"},
    ),
    Layout(
        "visits", "Visits of {treatment:.+}", {"Visit": "visit"}, {"Observed T/C": _pair("n"), "Raw p": "{p_value}"}
    ),
    Layout(
        "tipping",
        "Tipping point of {treatment:.+}",
        {"Method": "method", "Control events": "imputed_control"},
        {"Lower: up to": "{lower_up_to}", "Higher: from": "{higher_from}", "Missing T/C": _pair("missing")},
        whole=False,
    ),
    Layout("subgroups", "Subgroups of {treatment:.+}", {"Subgroup": "level", "Column": "column", "Method": "method"}),
    Layout(
        "flow",
        "Flow of patients",
        _ARM | {"Patients": "patients"},
        {"Treated": "{n_treatment}", "Controls": "{n_control}"},
    ),
    Layout(
        "baseline",
        "Baseline characteristics",
        _ARM | {"Characteristic": "column", "Category or figure": "level"},
        {"Treated": _baseline("treatment"), "Concurrent controls": _baseline("control")},
    ),
    Layout("results", "Each arm's latest look", _LOOK),
    Layout("results", "The estimates at those looks", _ARM),
    Layout("results", "After stopping, by the stage-wise ordering", _ARM, _afterwards("final"), whole=False),
    Layout(
        "results",
        "The outcome on which futility is judged",
        _ARM,
        {"n T/C": _pair("futility_n"), "Estimate": "{futility_estimate}", "SE": "{futility_se}", "z": "{futility_z}"},
        whole=False,
    ),
    Layout(
        "results",
        "Updated with these data, after the arm had ended",
        _ARM,
        {
            **_afterwards("updated"),
            "n T/C": _pair("updated_n"),
            "z": "{updated_z}",
            "Efficacy bound": "{updated_bound}",
            "Estimate": "{updated_estimate}",
            "Credible interval": "({updated_ci_lower}, {updated_ci_upper})",
            "Probability of benefit": "{updated_posterior_probability}",
        },
        whole=False,
    ),
    Layout("looks", "All looks", _LOOK),
    Layout("", "How the columns were read"),
    Layout("", "Provenance"),
)

_AT, _SPREAD, _SHARE = "{_:( at visit | at | )?}{time:.*}", "{estimate} ({se})", "{estimate:%}"
_SIDED = "{sided:(, one-sided)?}"
# The lines of a table of the arms' own figures: the table and the quantity of each, and the template of its cells.
ARM_LINES = {
    "N": ("by_arm", "counts", "{n}"),
    "Events": ("by_arm", "counts", "{events}"),
    f"Observed{_AT}": ("by_arm", "mean", "{n}"),
    "Category {level:.+}, n (%)": ("by_arm", "risk", "{events} ({estimate:%})"),
    f"{{mean:Mean category|Mean|Geometric mean}}{_AT} (SD{{of_logs:( of logs)?}})": (
        "by_arm",
        "mean",
        "{estimate} ({sd})",
    ),
    f"{{ls_mean:(Geometric )?LS mean}}{_AT} (SE{{of_logs:( of logs)?}})": ("by_arm", "ls_mean", _SPREAD),
    "Risk, %": ("by_arm", "risk", _SHARE),
    "Median time": ("by_arm", "median", "{estimate}"),
    f"Free of the event{_AT}, %": ("by_arm", "survival", _SHARE),
    f"Cumulative incidence{_AT}, %": ("by_arm", "incidence", _SHARE),
    "Restricted mean time up to {time} (SE)": ("by_arm", "rmst", _SPREAD),
    "Slope (SE)": ("by_arm", "slope", _SPREAD),
    r"{effect:.+} (SE), by {method:\w+}": ("effects", "", _SPREAD),
    r"{effect:.+}, by {method:\w+}": ("effects", "", "{estimate}"),
}
# The lines that belong to the one above.
BENEATH = {
    f"{{confidence}}% interval{_SIDED}": _INTERVAL,
    f"{{tested:p|Adjusted p}}{_SIDED}": "{p_value}",
    f"Raw p{_SIDED}": "{p_unadjusted}",
    "Its own N, treated/controls": _pair("n"),
    "Computed by": "{computed_by:.*}",
}
WHERE_NEEDED = ("Its own N, treated/controls", "Computed by")  # lines that are blank for the other arms
SHARES = ("risk", "survival", "incidence")  # printed in per cent
AVERAGED = "over the visits"  # the time that is stored as mean
NOT_ESTIMABLE = ("not reached", "NE")
OF_THE_ANALYSIS = ("effect", "mean", "ls_mean", "of_logs", "tested")  # what such a line says of every arm

# What a file must show of each arm for it to pass. One name of each group is enough.
MAIN = (("estimate",), ("ci_lower",), ("ci_upper",), ("p_value", "posterior_probability"), ("reject", "decision"))
# What it must show of a look, wherever the arm has such a figure.
OF_A_LOOK = ("decision", "z", "efficacy_bound", "futility_z", "final_p_value", "updated_estimate")
# What a report in words must state, for the direction of its effects to count as checked.
STATED = ("control", "contrast", "alternative", "direction")

_P = "p {_:(= )?}{p_value}."
_DIRECTION = "{direction:(a )?(higher|lower)|more|fewer}"
_CROSSED = "{treatment:^.+}, {decision:efficacy|harm}: the effect is {direction:higher|lower} than the null value"
SYNONYMS = {
    **dict.fromkeys(("a higher", "more", "earlier"), "higher"),
    **dict.fromkeys(("a lower", "fewer", "later"), "lower"),
    **dict.fromkeys(("yes", "true", "reject"), "yes"),
    **dict.fromkeys(("no", "false", "do not reject"), "no"),
}
# Each sentence, and the table of which it gives the section's row. Without one, it states what was analysed.
SENTENCES = {
    "{_:^(Warning|Error|Not analysed|New looks|Source): .*}": "",
    r"{_:^(This run (started|continued) |(Voids, closures[a-z, ]+: )?\d+-\d\d-\d\d, run \d+, ).*}": "",
    f"{_CROSSED}, which means {_DIRECTION}{{_:.*}}": "results",
    f"{_CROSSED}.": "results",
    "{_:^(Level: type I error in per cent|Outcomes of ).*}": "",
    "{subject:^.+}: {effect:[a-z ]+}, treatment {contrast:minus|over} {control:.+}": "",
    "{subject:^.+}: {effect:[a-z ]+}, {_:.+} {contrast:minus|over} {control:treatment$}": "",
    "{_:^}Rows with {where:.+}": "",
    "H0: {effect:[a-z ]+} {within:[<>]?=} {null_value}, against {beyond:[<>]|!=} {null_value} ": "",
    "(alternative {alternative:[a-z-]+})": "",
    "{sides:One|Two}-sided alpha {alpha},": "",
    "{inference:asymptotic|small-sample|permutation} inference.": "",
    "Non-inferiority margin {margin}.": "",
    f"Benefit means {_DIRECTION}": "",
    f"a value above {{no_effect}} means {_DIRECTION}": "",
    "hazard ({direction:earlier|later} events)": "",
    r"For the reverse, use {_:\W*alternative\W+}{reverse:less|greater}": "",
    "The event is {event:.+?}{_:(, with which .+ competes)?}; any other": "",
    r"{adjust:\w+}'s adjustment over": "",
    r"({ties:\w+}'s ties)": "",
    "{df:Satterthwaite|Kenward.Roger}": "",
    "matched by stage ({stage:.+?}){_:(?=[.,] |.$)}": "",
    "from {permutations} shuffles within units, seed {seed}.": "",
    r"T/C: {pair:\w+}/{_:(concurrent )?}{against:\w[\w ]*}.": "",
    "Equal effect in all stages: Cochran's Q = {statistic} on {df} df, " + _P: "homogeneity",
    "Equal effect in the {n_stages} stages with {_} or more in each arm: Welch's test, " + _P: "heterogeneity",
    "Proportional hazards of the arms: chi-squared = {statistic} on {df} df, " + _P: "proportional_hazards",
    "Kaplan-Meier curve up to time {horizon},": "",
    "Combination test (a comparator; unadjusted, no interval): z = {statistic}, " + _P: "combination_test",
    r"Method {method:\w+}. Looks planned at {looks:list}.": "",
    r"alpha, by {_:(Hwang-Shih-DeCani \()?}{spending:[\w.+-]*\w}": "",
    "Efficacy at z = {efficacy:list}.": "",
    "A family of {family} arms": "",
    "futility below z = {futility:list}.": "",
    "futility if the estimate is worse than {futility_effect:list}.": "",
    r"by beta spending, {_:(Hwang-Shih-DeCani \()?}{futility_spending:[\w.+-]*\w}{_:\)?}, for power {power}.": "",
    "Harm at or below z = {harm:list}.": "",
    "A crossing on the {benefit:lower|higher} side is efficacy": "",
    "posterior probability of benefit of {posterior:list}, from": "",
    r"a normal prior about {prior_mean:no effect|\S+} with SD {prior_sd} and": "",
    "a {prior_sd:flat} prior and": "",
    r"Fractions are of the {maximum_of:\w+}.": "",
}
