import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gdfe_rl.reports.intervals import bootstrap, chance_of_lower, geometric_mean_of_medians

values = st.lists(st.integers(0, 5), min_size=1, max_size=8).map(np.array)


@pytest.mark.parametrize("wins", [0, 3, 9, 10])
def test_one_run_on_each_instance_gives_wilsons_interval(wins):
    contests = [(np.array([100.0 * place]), np.array([100 * place + (-1) ** (place >= wins)])) for place in range(10)]
    expected = stats.binomtest(wins, 10).proportion_ci(method="wilson")
    assert chance_of_lower(contests) == pytest.approx((wins / 10, *expected), abs=1e-6)


@given(values, values)
def test_on_one_instance_the_chance_is_mann_and_whitneys(ours, theirs):
    chance, reverse = chance_of_lower([(ours, theirs)]), chance_of_lower([(theirs, ours)])
    assert chance.value == pytest.approx(stats.mannwhitneyu(theirs, ours).statistic / (len(ours) * len(theirs)))
    assert chance == pytest.approx((1 - reverse.value, 1 - reverse.high, 1 - reverse.low))
    assert 0 <= chance.low <= chance.value <= chance.high <= 1
    assert chance.high - chance.low > 0.3


@pytest.mark.parametrize(("instances", "seeds"), [(10, 1), (1, 10), (3, 4)])
def test_the_interval_covers_the_true_chance(instances, seeds):
    rng, truth, repeats = np.random.default_rng(0), stats.norm.cdf(1 / np.sqrt(2)), 400
    runs = rng.normal(size=(repeats, instances, 2, seeds)) + [[0], [1]] + 5 * rng.normal(size=(instances, 1, 1))
    covered = [low <= truth <= high for _, low, high in map(chance_of_lower, runs)]
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / repeats)


def test_the_bootstrap_is_scipys_and_few_runs_give_their_range():
    runs = np.random.default_rng(1).lognormal(size=30)
    expected = stats.bootstrap([runs], np.mean, method="percentile", rng=0).confidence_interval
    assert bootstrap(runs, np.mean) == pytest.approx((runs.mean(), *expected), rel=0.03)
    assert bootstrap(np.array([4.0, 1, 2, 9]), np.median) == (3, 1, 9)


def test_the_interval_of_the_overall_score_covers_the_true_score():
    rng, medians, repeats = np.random.default_rng(2), np.array([1e-5, 1e-3, 1e-3, 1e-1]), 150
    scores = [geometric_mean_of_medians(medians[:, None] * rng.lognormal(size=(4, 10))) for _ in range(repeats)]
    assert np.mean([low <= 1e-3 <= high for _, low, high in scores]) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / repeats)
    assert np.median([high / low for _, low, high in scores]) < 2.6  # exp(2 × 1.96 × 1.25/√40) is 2.2
