import numpy as np
import pytest

from ecglib.confidence.referral import Referral, safe_threshold, statement_bounds

pytestmark = pytest.mark.filterwarnings("ignore:No threshold")


def cases(rng, n, slopes):
    """A case errs with probability slope * u, so accepting u < t has a risk of slope * t / 2."""
    u, predicted = rng.random(n), rng.integers(len(slopes), size=n)
    return u, predicted, np.where(rng.random(n) < np.take(slopes, predicted) * u, -1, predicted)


@pytest.mark.parametrize("with_pilot", [False, True])
@pytest.mark.parametrize("slopes", [[0.3], [0.12, 0.2]])
def test_the_guarantee_holds_at_its_stated_confidence(with_pilot, slopes):
    rng, risks = np.random.default_rng(0), []
    for _ in range(500):
        pilot = cases(rng, 300, slopes)[:2] if with_pilot else None
        rule = Referral(0.05, 0.9, len(slopes) > 1).fit(*cases(rng, 3000, slopes), pilot)
        risks.append(np.clip(list(rule.thresholds_.values()), 0, 1) * slopes / 2)
    assert np.mean(np.max(risks, axis=1) > 0.05) <= 0.1
    assert np.median(risks) > 0.015  # and not by referring everything


def test_the_same_simulation_catches_a_threshold_without_a_margin():
    rng, broken = np.random.default_rng(0), []
    for _ in range(200):
        u, predicted, truth = cases(rng, 3000, [0.3])
        observed = np.cumsum((predicted != truth)[u.argsort()]) / np.arange(1, 3001)
        broken.append(np.sort(u)[observed <= 0.05].max() * 0.3 / 2 > 0.05)
    assert np.mean(broken) > 0.3


@pytest.mark.parametrize(("n", "accepted"), [(113, False), (114, True)])
def test_a_clean_sheet_needs_114_cases_for_two_percent(n, accepted):
    # 0.98 ** 114 is just below 0.1.
    zeros = np.zeros(n)
    rule = Referral(0.02, 0.9).fit(zeros, zeros, zeros, pilot=([1.0], [0]))
    assert rule.refer([0], [0]).tolist() == [not accepted]


def test_a_hopeless_class_is_referred_and_named():
    predicted = np.repeat(["easy", "hard"], 500)
    with pytest.warns(UserWarning, match="for: hard. Every such ECG will be referred"):
        rule = Referral(0.05, per_class=True).fit(np.zeros(1000), predicted, ["easy"] * 1000)
    referred = rule.refer([0, 0, 0, np.nan, np.inf], ["easy", "hard", "new", "easy", "easy"])
    assert referred.tolist() == [False, True, True, True, True]


def test_a_percentage_is_refused():
    with pytest.raises(ValueError, match="fractions"):
        Referral(2).fit([0], [0], [0])


def test_a_statements_two_thresholds_keep_their_promises_on_new_cases():
    rng, missed, right = np.random.default_rng(0), [], []
    for _ in range(20):
        p = rng.beta(0.15, 0.9, (2, 20_000))
        truth = rng.random(p.shape) < p
        low, high = statement_bounds(p[0], truth[0], missed=0.02, precision=0.9)
        missed.append(np.mean(p[1][truth[1]] < low))
        right.append(np.mean(truth[1][p[1] > high]))
    assert 0.005 < np.median(missed) < 0.02
    assert 0.9 < np.median(right) < 0.93


def test_a_statement_that_is_seldom_right_is_never_called_present():
    rng = np.random.default_rng(0)
    assert statement_bounds(rng.random(2000), rng.random(2000) < 0.3)[1] == 1


@pytest.mark.parametrize("n", [200, 2124])
def test_a_classifier_that_is_just_too_poor_seldom_gets_a_threshold(n):
    rng = np.random.default_rng(0)
    passed = [
        safe_threshold(rng.random(n), rng.random(n) < 0.1, 0.1) > -np.inf for _ in range(3000)
    ]
    assert 0.06 < np.mean(passed) < 0.115  # and not far more strictly than it must


def test_early_errors_do_not_end_the_search():
    wrong = np.random.default_rng(0).random(2124) < 0.4
    wrong[:300] = np.isin(np.arange(300), [*range(8), *range(100, 300, 25)])
    u = np.arange(2124.0)
    rule = Referral(0.1).fit(u, wrong, np.zeros(2124))
    assert 260 <= rule.thresholds_["all"] <= 400


def test_two_hundred_cases_can_accept_less_than_two_thirds():
    u = np.arange(200.0)
    assert 80 <= safe_threshold(u, u >= 90, 0.05) <= 95


def test_it_accepts_nearly_as_much_as_is_safe():
    rng = np.random.default_rng(0)
    u = rng.random((200, 2000))
    found = [safe_threshold(row, rng.random(2000) < 0.6 * row**3, 0.05) for row in u]
    assert np.mean(found) > 0.87 * (0.05 / 0.15) ** (1 / 3)


@pytest.mark.parametrize("n", [100, 2000])
def test_a_statement_that_just_falls_short_of_its_promises_seldom_makes_them(n):
    rng, present, missing = np.random.default_rng(0), [], []
    for _ in range(600):
        p = rng.uniform(0.5, 1, n)
        present.append(statement_bounds(p, rng.random(n) < 0.795)[1] < 1)
        # The cases' probabilities are uniform up to 0.01, so a bound above 0.0005 misses over 5%.
        missing.append(statement_bounds(rng.uniform(0, 0.01, n), rng.random(n) < 0.2)[0] > 0.0005)
    assert max(np.mean(present), np.mean(missing)) < 0.125
