from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy.stats import skew

from scenarios import InputError, load_case
from scenarios.inflows.build import belief_model, inflow_model
from simulator import check, compare
from tests.cases import YEAR, basin, town

SEASON = 10 + 6 * np.sin(np.arange(12) / 12 * 2 * np.pi)


@cache
def record():
    """Eighty persistent, skewed years at two sites, made without the models under test. `b` can be negative."""
    rng, wetness = np.random.default_rng(5), np.zeros((960, 2))
    for month in range(1, 960):
        wetness[month] = 0.7 * wetness[month - 1] + 0.3 * (rng.normal() + 0.5 * rng.normal(size=2))
    return np.exp(wetness) * np.tile(SEASON, 80)[:, None] - [0, 6]


def fitted(**inflows):
    reservoirs = [{"name": name, "initial": 15, "max": 30} for name in ("lake", "b")]
    source = {"first_month": "1901-01", "volumes": {"lake": record()[:, 0], "b": record()[:, 1]}}
    return basin(reservoirs=reservoirs, cities=[town(20, 1, 1, sources=["lake", "b"])], record=source, inflows=inflows)


def sample(years=3000, **inflows):
    return inflow_model(load_case(fitted(**inflows))).sample(0, 0, 1, 12 * years)


def anomalies(values):
    by_month = values.reshape(-1, 12, 2)
    return ((by_month - by_month.mean(axis=0)) / by_month.std(axis=0)).reshape(-1, 2)


def lag_1(values):
    return np.corrcoef(anomalies(values)[1:, 0], anomalies(values)[:-1, 0])[0, 1]


@pytest.mark.parametrize(
    ("inflows", "persistence"),
    [
        ({"model": "levels", "levels": 20}, 0),
        ({"model": "markov"}, 0.7),
        ({"model": "bootstrap", "block": 24}, 0.95),
        ({"model": "par"}, 1),
    ],
)
def test_models_keep_means_site_correlation_and_their_share_of_persistence(inflows, persistence):
    values = sample(**inflows)
    assert values.reshape(-1, 12, 2).mean(axis=0) == approx(record().reshape(-1, 12, 2).mean(axis=0), abs=0.6)
    assert np.corrcoef(anomalies(values).T)[0, 1] >= np.corrcoef(anomalies(record()).T)[0, 1] - 0.03
    assert lag_1(values) == approx(persistence * lag_1(record()), abs=0.12)


def test_autoregression_keeps_spread_and_skew_and_signs():
    values = sample(model="par")
    assert values.reshape(-1, 12, 2).std(axis=0) == approx(record().reshape(-1, 12, 2).std(axis=0, ddof=1), rel=0.1)
    ratio = np.exp(0.3**2 * 1.25 / (1 - 0.7**2))  # the record's source is lognormal, so its true skew is known
    assert skew(anomalies(values)[:, 0]) == approx((ratio + 2) * np.sqrt(ratio - 1), rel=0.25)
    assert values[:, 0].min() > 0 > values[:, 1].min()


@pytest.mark.parametrize("model", ["par", "markov"])
def test_the_conditional_mean_is_that_of_simulated_futures(model):
    truth = inflow_model(load_case(fitted(model=model)))
    lattice, years = truth.lattice(), sample(6000, model=model).reshape(-1, 12, 2)
    dry = years[years[:, 2].sum(axis=1) <= np.quantile(years[:, 2].sum(axis=1), 0.08)]
    march = dry[:, 2].mean(axis=0)
    offset, gain, *_ = lattice.expectation(3, np.eye(4)[lattice.node(3, march)] if model == "markov" else None, 3)
    expected = (offset + gain @ lattice.memory(3, march[None]))[:6].reshape(3, 2)
    assert expected == approx(dry[:, 3:6].mean(axis=0), abs=0.9)
    assert expected[0, 0] < lattice.mean[3, 0] - 2


def test_four_fitted_levels_are_the_papers():
    model = inflow_model(load_case(fitted(model="levels")))
    assert model.level_names == ("above normal", "normal", "dry", "critical")
    assert model.lattice()[1].probability == approx([0.35, 0.4, 0.15, 0.1])
    assert model.lattice()[1].offset[3].sum() == approx(np.sort(record()[::12].sum(axis=1))[:8].mean())


def test_a_written_markov_chain_settles_on_its_stationary_chances():
    season = {"months": YEAR, "local": {"lake": [9, 1]}, "transitions": [[0.9, 0.1], [0.3, 0.7]]}
    model = inflow_model(load_case(basin(inflows={"model": "markov", "seasons": [season]})))
    dry = model.sample(0, 0, 1, 40_000)[:, 0] == 1
    assert model.lattice()[5].probability == approx([0.75, 0.25])
    assert (dry.mean(), dry[1:][dry[:-1]].mean()) == approx((0.25, 0.7), abs=0.02)


def test_reduction_keeps_the_mean_and_joins_neighbours():
    lattice = inflow_model(load_case(basin(inflow=[1, 2, 10, 11, 30]))).lattice()
    merged, _ = lattice.reduced(1, 3)
    assert merged.offset.ravel() == approx([30, 10.5, 1.5])
    assert merged.probability == approx([0.2, 0.4, 0.4])


def test_a_replay_uses_each_year_once_and_hides_it_from_policies():
    case = fitted(model="historical", period=[1971, 1980]) | {"belief": {"model": "par", "period": [1901, 1970]}}
    result = compare(case, "myopic", runs=50, years=3, jobs=1)
    replayed = result.ledger().query("name == 'lake' and variable == 'inflow'")["value"]
    assert list(replayed) == list(record()[840:948, 0])
    assert belief_model(load_case(case)).lattice().mean == approx(record()[:840].reshape(-1, 12, 2).mean(axis=0))
    assert not hasattr(belief_model(load_case(fitted(model="historical"))), "series")
    with pytest.raises(InputError, match="no 11 years without a gap"):
        compare(case, "myopic", years=11)
    with pytest.raises(InputError, match="reaches beyond the record"):
        load_case(fitted(model="par", period=[1890, 1950]))


def test_a_wrong_belief_costs_something():
    case = fitted(model="par") | {"beliefs": {"wet": {"model": "par", "scale": 2}}}
    pair = compare(
        case, ["deterministic:belief=wet,horizon=6", "deterministic:horizon=6"], runs=30, years=2, jobs=1
    ).differences
    assert pair["ci95_low"][0] > 0


def test_check_sets_record_and_model_side_by_side():
    fit, total = check(fitted(model="levels")).to_dict()["fits"]["inflows"], record().sum(axis=1)
    assert fit["record"]["spread"][1] == approx(total[1::12].std(ddof=1))
    assert fit["record"]["lag_1"][1] == approx(np.corrcoef(total[1::12], total[::12])[0, 1])
    assert fit["record"]["driest_36"] == approx(np.convolve(total, np.ones(36), "valid").min())
    assert fit["model"]["driest_36"] > fit["record"]["driest_36"]  # independent months hide droughts
    assert abs(fit["model"]["lag_1"][1]) < 0.1
