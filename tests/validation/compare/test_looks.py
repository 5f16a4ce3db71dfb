"""The results of monitor and history, which have columns of words."""

import json

import pandas as pd
import pytest

import pt_bridge as pt
from tests.helpers import make_trial

pytestmark = pytest.mark.filterwarnings("ignore::pt_bridge.errors.PtBridgeWarning")
RULES = [
    {"alternative": "two-sided", "monitoring": {"benefit": "higher", "family": 2}},
    {"monitoring": {"harm": -2, "family": 2}},
    {"monitoring": {"futility": 0, "futility_outcome": {"outcome": "early"}}},
]


@pytest.mark.parametrize("rule", RULES)
def test_each_result_agrees_with_its_own_csv_and_no_word_may_differ(rule, tmp_path):
    data = make_trial([(50, 50), (20, 20)])
    data = pd.concat([data, data.query("arm == 'T'").assign(arm="U", y=lambda d: d["y"] + 3)]).eval("early = y + 1")
    path, ours, theirs = (tmp_path / name for name in ("looks.json", "ours.json", "theirs.csv"))
    options = {"outcome": "y", "arm": "arm", "control": "P", "stage": "stage", "method": "moderated", "history": path}
    options |= rule | {"monitoring": rule["monitoring"] | {"looks": [0.5, 1], "patients": 200}}
    results = [pt.monitor(data.query("stage == 1"), **options), pt.monitor(data, **options, dry_run=True)]
    results += [pt.monitor(data, **options), pt.history(path), pt.history(path, close="T", reason="=Supply, 1/2")]
    assert results[2].results["updated_estimate"].notna().any()
    for result, column in zip(results, ["direction", "status", "decision", "action", "reason"], strict=True):
        ours.write_text(json.dumps(result.to_dict()))
        result.to_frame().to_csv(theirs, index=False)
        for pair in ((ours, theirs), (theirs, result)):
            record = pt.compare(*pair)
            assert (record.passed, record.coverage) == (True, {}), str(record)
        wrong = result.to_frame().assign(**{column: "other"})
        assert set(pt.compare(ours, wrong).checks.query("status == 'failed'")["quantity"]) == {column}
        assert pt.compare(ours, wrong, skip=column).passed


def test_any_column_of_words_or_flags():
    ours = pd.DataFrame({"treatment": ["A"], "estimate": 1.0, "p_value": 0.01, "remark": "early", "binding": True})
    assert pt.compare(ours, ours.assign(remark="Early", binding="Yes")).passed
    assert not pt.compare(ours, ours.assign(binding="No")).passed
    with pytest.raises(pt.InputError, match="not a number"):
        pt.compare(ours.assign(p_value="small"), ours.assign(p_value="small"))
