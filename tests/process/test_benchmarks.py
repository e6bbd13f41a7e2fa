"""The machinery of the benchmarks, on tiny workloads. No time is judged."""

import importlib.util
import time
from functools import partial
from pathlib import Path

import pytest

from benchmarks import against, data, fits, processes
from benchmarks.__main__ import SUITES
from benchmarks.harness import OPTIONS, Result, Skipped, rows_of
from benchmarks.processes import CHECKOUT

pytestmark = pytest.mark.slow

SPECTRA = partial(data.smooth_spectra, 6, 30, 2, C=4)


@pytest.mark.parametrize("suite", SUITES)
def test_a_suite_lists_its_rows(suite):
    names = [row.name for row in rows_of(suite)]
    assert len(set(names)) == len(names) > 0


def test_a_missing_commit_is_a_reason_to_skip(tmp_path):
    with pytest.raises(Skipped, match="a clone that holds"):
        processes.unpacked("0" * 40, tmp_path)


def test_another_process_imports_the_commit_that_it_is_given(tmp_path):
    try:
        root = processes.unpacked("HEAD", tmp_path)
    except Skipped as reason:
        pytest.skip(str(reason))
    found = processes.call_apart(importlib.util.find_spec, "sklearn_kr", root=root)
    assert Path(found.origin).is_relative_to(tmp_path.resolve())


def test_a_cell_has_the_same_objective_on_both_sides():
    names = [row.name for row in rows_of("survey")]
    found = against.compare("survey", names.index("events near queries"), CHECKOUT)
    assert found.objective == found.peer_objective > 0


def test_the_summary_names_each_loss():
    text = against.summary(
        {
            "quick": Result(1.0, 8.0, objective=1.0, peer_objective=1.0),
            "slow": Result(2.0, 1.0, objective=1.1, peer_objective=1.0),
            "short": Result(1.0, 2.0, ok=False),
            "absent": Result(note="skipped"),
            "broken": None,
        }
    )
    assert "3 rows: 2.75x in all, 2.00x by the geometric mean" in text
    assert "+5.00% on average, +10.00% at most (slow)" in text
    assert "Slower: slow." in text
    assert "Stopped short, or missed a condition: short." in text
    assert "Not compared: absent, broken." in text


def test_another_process_draws_with_the_same_seed(monkeypatch):
    first = SPECTRA().X
    monkeypatch.setattr(OPTIONS, "seed", 1)
    assert (processes.call_apart(SPECTRA).X == SPECTRA().X).all()
    assert (first != SPECTRA().X).any()


def test_a_call_past_its_limit_is_unfinished():
    assert fits.run_within(partial(time.sleep, 600), limit=0.1).seconds is None


def test_a_poor_clustering_misses_its_targets():
    found = fits.kmeans(2, *SPECTRA())
    assert fits.true_cost(SPECTRA, found) == pytest.approx(found.cost)
    poor = found._replace(cost=10 * found.cost)
    for answer, met in ((found, True), (poor, False)):
        rivals = fits.pointwise_costs(SPECTRA, found)
        assert [ok for _, ok in fits.judge(answer, rivals)] == [met] * 2
