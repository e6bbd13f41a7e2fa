"""The machinery of the benchmarks, on tiny workloads. No time is judged."""

import time
from functools import partial

import pytest

from benchmarks import data, fits, processes
from benchmarks.__main__ import SUITES
from benchmarks.harness import OPTIONS, Skipped, rows_of

pytestmark = pytest.mark.slow

SPECTRA = partial(data.smooth_spectra, 6, 30, 2, C=4)


@pytest.fixture(autouse=True)
def _release_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(OPTIONS, "release_folder", str(tmp_path))


@pytest.mark.parametrize("suite", SUITES)
def test_a_suite_lists_its_rows(suite):
    names = [row.name for row in rows_of(suite)]
    assert len(set(names)) == len(names) > 0


def test_a_missing_release_is_a_reason_to_skip(monkeypatch):
    monkeypatch.setattr(processes, "RELEASE", "0" * 40)
    with pytest.raises(Skipped, match="a clone that holds"):
        processes.call_apart(int, release=True)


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
        rivals = fits.pointwise_costs(SPECTRA, found.labels)
        assert [ok for _, ok in fits.judge(answer, rivals)] == [met] * 2
