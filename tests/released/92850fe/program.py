"""A user's program, written against release 92850fe. Run in a copy of its folder, it prints what python.json holds."""

import inspect
import json
import shutil
import warnings

import pandas as pd

import pt_bridge as pt

COMMON = {"arm": "arm", "control": "Placebo", "stage": "stage", "treatment": "A"}
CONTINUOUS = COMMON | {"outcome": "y"}
BINARY = COMMON | {"outcome": "resp", "endpoint": "binary", "event": "yes", "method": "stratified"}
SURVIVAL = COMMON | {"outcome": "weeks", "endpoint": "survival", "alternative": "less", "method": "stratified"}
VISITS = CONTINUOUS | {"visit": "visit", "at": "late", "visit_order": ["early", "middle", "late"]}
ANALYSES = {
    "moderated": CONTINUOUS | {"method": "moderated", "subgroup": "sex", "describe": "base", "treatment": ["A", "B"]},
    "ancova": CONTINUOUS | {"method": "stratified", "covariate": "base", "factor": "centre", "null_value": 0.1},
    "pooled controls": CONTINUOUS | {"arm": "group", "control": ["Placebo", "Sham"], "combination_test": True},
    "permutation": CONTINUOUS | {"inference": "permutation", "permutations": 999, "seed": 5},
    "standardised risks": BINARY | {"covariate": "base"},
    "logistic": BINARY | {"covariate": "base", "measure": "or"},
    "ordinal": COMMON | {"outcome": "grade", "endpoint": "ordinal", "levels": ["poor", "fair", "good"]},
    "cox": SURVIVAL | {"censor": "cnsr", "covariate": "base", "ties": "breslow"},
    "log-rank": SURVIVAL | {"censor": "cnsr", "method": "logrank"},
    "competing": SURVIVAL | {"status": "cause", "event": 1, "competing": 2},
}
OVER_VISITS = {
    "visits": VISITS | {"baseline": "base", "tipping_point": True},
    "kenward-roger": VISITS | {"covariance": "common", "df": "kenward-roger"},
    "jump to reference": VISITS | {"impute": "jump-to-reference"},
}
PLOTS = ("arms", "timeline", "flow", "drift", "outcome", "subgroups")


def parameters(function):
    return {name: one.kind.name for name, one in inspect.signature(function).parameters.items()}


def public(result):
    """Each public attribute's type, or its columns, and each method's parameters."""
    found = {}
    for name in (name for name in dir(result) if not name.startswith("_") and name != "of"):
        value = getattr(result, name)
        if isinstance(value, pd.DataFrame):
            found[name] = dict.fromkeys(value, "column")
        else:
            found[name] = parameters(value) if callable(value) else type(value).__name__
    found["frame"] = dict.fromkeys(result.to_frame(), "column")
    found["shown"] = [bool(repr(result)), result._repr_html_().startswith("<")]
    return found


def looks():
    """The second and the last look of the history in looks.json, and a first look by a posterior probability."""
    shutil.copy("looks.json", "continued.json")
    options = {"plan": "looks_plan.toml", "history": "continued.json"}
    rule = {"looks": [0.5, 1], "posterior": 0.999, "prior_sd": 1, "events": 300}
    return {
        "second look": pt.monitor("look_2.csv", **options, subgroup="sex"),
        "last look": pt.monitor("trial.csv", **options, final=True),
        "posterior": pt.monitor("trial.csv", history="new.json", monitoring=rule, **SURVIVAL, censor="cnsr"),
    }


def results():
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    made = {name: pt.analyze("trial.csv", **options) for name, options in ANALYSES.items()}
    made |= {name: pt.analyze("visits.csv", **options) for name, options in OVER_VISITS.items()}
    made |= looks() | {
        "counts": pt.analyze_summaries("counts.csv", control="Placebo", events="events", method="mh", measure="rr"),
        "power": pt.power("platform.toml"),
        "sample size": pt.sample_size(pt.Scenario.from_toml("survival.toml"), power=0.8, method="stratified"),
        "platform": pt.simulate("platform.toml", iterations=500, seed=3),
        "simulate ordinal": pt.simulate("ordinal.toml", iterations=10),
        "simulate visits": pt.simulate("visits.toml", iterations=5),
    }
    found = {name: result.to_dict() for name, result in made.items()}
    made["reproduce"] = pt.reproduce("main", row=12, iterations=100, rng="fast")
    made["validate"] = pt.validate("trial.csv", **CONTINUOUS, method="moderated", against="statsmodels")
    made["compare"] = pt.compare(made["cox"], made["cox"].to_frame())
    found["passed"] = [made["validate"].passed, bool(made["compare"])]
    kinds = ("moderated", "visits", "second look", "power", "platform", "reproduce", "validate")
    found["public"] = {name: public(made[name]) for name in kinds}
    found["pages"] = [made[name].to_html()[:15] for name in ("power", "validate")]
    with open("written.toml", "w") as plan:
        plan.write(made["ancova"].to_plan())
    found["from its plan"] = pt.analyze("trial.csv", plan="written.toml").to_dict()["results"]
    figures = [made["moderated"].plot(which) for which in (*PLOTS, "stages")]
    figures += [made["visits"].plot("visits"), made["second look"].plot(), made["second look"].plot("arms")]
    found["plots"] = [bool(figure.axes) for figure in (*figures, made["power"].plot())]
    trial = pt.simulate_trial("platform.toml", seed=2)
    found["trial"] = {"rows": trial.head(3).to_dict("records"), "looks": trial.attrs["looks"]}
    found["scenario"] = "theta = 0.6" in pt.Scenario.from_toml("binary.toml").to_toml()
    found["errors"] = {
        name: {base.__name__: "base" for base in kind.__mro__}
        for name, kind in vars(pt.errors).items()
        if isinstance(kind, type) and issubclass(kind, Exception)
    }
    functions = {name: getattr(pt, name) for name in pt.__all__}
    found["parameters"] = {name: parameters(one) for name, one in functions.items() if inspect.isfunction(one)}
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(one)}" for name, one in results().items()) + "\n}")
