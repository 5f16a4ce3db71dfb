"""A user's program, written against release 85a83a3. Run in its folder, it prints what python.json holds."""

import inspect
import json
import warnings

import pandas as pd

import pt_bridge as pt

ADSL = pd.read_csv("adsl.csv")
COMMON = {"arm": "arm", "control": "Placebo"}
STAGED = COMMON | {"outcome": "y", "stage": "stage"}
DATED = COMMON | {"outcome": "y", "date": "date", "windows": "windows.csv", "eligible": {"B": "fit_b"}}
BINARY = STAGED | {"outcome": "resp", "endpoint": "binary", "event": "yes", "treatment": "A"}
SURVIVAL = STAGED | {"outcome": "weeks", "endpoint": "survival", "alternative": "less"}
ANALYSES = {
    "defaults": STAGED,
    "all": STAGED | {"method": "all", "known_sd_control": 1, "known_sd_treatment": 1.5, "treatment": "A"},
    "weights": STAGED | {"method": "design", "weights": [0.5, 0.3, 0.2], "treatment": "A", "combination_test": True},
    "margin": STAGED | {"margin": 0.2, "alpha": 0.025, "inference": "small-sample", "adjust": "holm"},
    "windows": DATED | {"cut": "2022-04-01", "adjust": "dunnett", "alternative": "two-sided"},
    "strata": DATED | {"strata": "site", "method": "iptw", "population": "all-arms"},
    "drop": DATED | {"cut": "2022-04-30", "sparse": "drop", "method": "all", "treatment": "B"},
    "merge": DATED | {"cut": "2022-04-30", "sparse": "merge"},
    "covariates": STAGED | {"covariate": ["base", "site", "age"], "adsl": ADSL, "where": {"ITTFL": "Y"}},
    "risk difference": BINARY | {"method": "all"},
    "risk ratio": BINARY | {"measure": "rr", "margin": 0.8, "check_level": True},
    "odds ratio": BINARY | {"measure": "or", "method": ["mh", "estimated"], "strata": "site", "sparse": "keep"},
    "censor": SURVIVAL | {"censor": "cnsr", "method": "all", "treatment": "B"},
    "status": SURVIVAL | {"status": "cnsr", "event": 0, "margin": 1.3, "adjust": "dunnett"},
}


def parameters(function):
    return {name: one.kind.name for name, one in inspect.signature(function).parameters.items()}


def results():
    warnings.simplefilter("ignore", pt.PtBridgeWarning)
    data = pt.read_trial("trial.csv")
    found = {name: pt.analyze(data, **options).to_dict() for name, options in ANALYSES.items()}
    stages = [{"n_control": 50, "n_treatment": 50}, {"n_control": 60, "n_treatment": 30, "control_mean": 0.3}]
    scenario = pt.Scenario(theta=0.5, sd_control=1, sd_treatment=2, stages=stages)
    analysis = pt.analyze("trial.csv", **STAGED)
    others = {
        "summaries": pt.analyze_summaries("summaries.csv", control="Placebo", check_level=True),
        "simulate": pt.simulate(scenario, iterations=3000, seed=7),
        "simulate patients": pt.simulate("skewed.toml", iterations=500, method="wls", inference="small-sample"),
        "power": pt.power(scenario, method="design", allocation="optimal", iterations=2000),
        "sample size": pt.sample_size(pt.Scenario.from_toml("activ.toml"), power=0.8, method="oracle"),
        "reproduce": pt.reproduce("main", row=12, iterations=2000, rng="fast"),
        "compare": pt.compare(analysis, analysis.to_frame()[["treatment", "estimate", "p_value"]]),
    }
    found |= {name: result.to_dict() for name, result in others.items()}
    found["trial"] = pt.simulate_trial(scenario, seed=3).head(5).to_dict("records")
    found["attributes"] = {
        name: list(getattr(analysis, name))
        for name in ("stages", "exclusions", "homogeneity", "combination_test", "failures", "settings")
    }
    found["outputs"] = [analysis.to_html()[:15], type(analysis.plot()).__mro__[1].__name__]
    found["validate"] = pt.validate("trial.csv", **STAGED, against="statsmodels").passed
    rare = pd.concat([data, data[:1].assign(arm="Rare", USUBJID="S999")])
    try:
        pt.analyze(rare, **STAGED)
    except pt.errors.IncompleteAnalysisError as error:
        found["incomplete"] = error.result.to_dict()["results"]
    found["errors"] = {
        name: [base.__name__ for base in kind.__mro__]
        for name, kind in vars(pt.errors).items()
        if isinstance(kind, type) and issubclass(kind, Exception)
    }
    functions = {name: getattr(pt, name) for name in pt.__all__}
    found["parameters"] = {name: parameters(one) for name, one in functions.items() if inspect.isfunction(one)}
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(one)}" for name, one in results().items()) + "\n}")
