"""Reading a record of validation, and running the second program alone."""

import subprocess

from pt_bridge.validation.r.bridge import r_reference


def failed(record, reference):
    return set(record.checks.query("status == 'failed' and reference == @reference")["quantity"])


def assert_passed(record, *references):
    assert record.passed, str(record)
    assert set(references) <= set(record.checks.query("status == 'passed'")["reference"])


def rscript(*words):
    return subprocess.run(
        ["Rscript", r_reference() / "second_program.R", *map(str, words)], capture_output=True, text=True
    )
