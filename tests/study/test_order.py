"""The adjusted p-values, against the closed test that defines them."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from statsmodels.stats.multitest import multipletests

from pt_bridge.study.order import adjusted_p_values
from tests.helpers import ROOT, close, in_r

CHANCES = st.one_of(st.floats(1e-9, 0.06), st.floats(1e-9, 1), st.sampled_from([0, 0.01, 0.025, 1]))
FAMILIES = arrays(float, st.sampled_from([(1, 4), (2, 2), (2, 4), (3, 1), (3, 3), (4, 2)]), elements=CHANCES)


def graph_weights(arms, steps, kept):
    """By Bretz and others' rule for removing a hypothesis from a graph, with no use of its symmetry."""
    size = arms * steps
    weights, edges = np.zeros(size), np.eye(size, k=1)
    weights[::steps] = 1 / arms
    for arm in range(arms):
        edges[last := (arm + 1) * steps - 1] = 0
        edges[last, [other * steps for other in range(arms) if other != arm]] = 1 / max(arms - 1, 1)
    for gone in np.flatnonzero(~kept):
        weights = weights + weights[gone] * edges[gone]
        loop = (1 - edges[:, gone] * edges[gone])[:, np.newaxis]
        edges = np.where(loop > 1e-12, (edges + np.outer(edges[:, gone], edges[gone])) / np.maximum(loop, 1e-12), 0)
        weights[gone] = edges[gone] = edges[:, gone] = 0
        np.fill_diagonal(edges, 0)
    return weights


def closed_test(p):
    """The largest p of the weighted Bonferroni tests of all the intersections that hold each hypothesis."""
    adjusted = np.zeros(p.size)
    for kept in map(np.array, list(product([False, True], repeat=p.size))[1:]):
        weights = graph_weights(*p.shape, kept)
        adjusted[kept] = np.maximum(adjusted[kept], min(1, *(p.ravel()[weights > 0] / weights[weights > 0])))
    return adjusted.reshape(p.shape)


@given(FAMILIES)
@settings(max_examples=80)
def test_the_shortcut_is_the_closed_test(p):
    assert adjusted_p_values(p, True) == close(closed_test(p))
    assert adjusted_p_values(p, False) == close(np.vstack([closed_test(arm[np.newaxis]) for arm in p]))


@given(arrays(float, st.integers(1, 8), elements=CHANCES))
def test_one_analysis_is_holms_procedure(p):
    assert adjusted_p_values(p[:, np.newaxis], True).ravel() == close(multipletests(p, method="holm")[1])


@given(FAMILIES, st.integers(0, 100))
def test_a_test_that_is_lost_eases_no_other(p, place):
    lost = p.copy()
    lost.flat[place % p.size] = 1
    assert (adjusted_p_values(lost, True) >= adjusted_p_values(p, True)).all()


def test_an_arm_passes_its_share_on_only_after_its_whole_sequence():
    p = np.array([[[0.01, 0.02], [0.04, 0.001]], [[0.01, 0.3], [0.04, 0.001]]])
    assert adjusted_p_values(p, True) == close(np.array([[[0.02, 0.04], [0.04, 0.04]], [[0.02, 0.3], [0.08, 0.08]]]))


@pytest.mark.r
def test_the_second_programs_walk_is_the_closed_test():
    families = np.random.default_rng(1).random((12, 3, 2)).round(2) ** 3
    numbers = ", ".join(map(repr, families.ravel().tolist()))
    found = in_r(
        f'source("{(ROOT / "r_reference/second_program/study.R").as_posix()}"); p <- array(c({numbers}), c(2, 3, 12))\n'
        "lapply(c(TRUE, FALSE), function(shared) apply(p, 3, function(one) t(sequence_p_values(t(one), shared))))"
    )
    expected = [[closed_test(p) for p in families], np.maximum.accumulate(families, axis=2)]
    assert found == close(np.ravel(expected))
