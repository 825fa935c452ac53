"""The likelihood, the states and the residuals, against an exact filter on a fine grid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, stats

from fishmdp.fitting.assessment.laplace import Likelihood
from fishmdp.fitting.assessment.result import details_of


def grid_filter(data, r, K, sigma, q, tau, n=2):
    """Return the log-likelihood, the quantile residuals, and the last log biomass's moments."""
    x = np.log(K) + np.linspace(-3, 1.2, 420)
    b = np.exp(x)
    growth = -r * b * (np.log(b / K) if n == 1 else ((b / K) ** (n - 1) - 1) / (n - 1))
    mass = stats.norm.pdf(x, np.log(0.9 * K), 0.25) * (x[1] - x[0])
    total, residuals = 0, []
    for year, (_, catch, *indices) in enumerate(data.to_numpy()):
        for index, q_i, tau_i in zip(indices, np.atleast_1d(q), np.atleast_1d(tau), strict=True):
            if not np.isnan(index):
                z = (np.log(index / q_i) - x) / tau_i
                residuals.append(stats.norm.ppf(mass @ stats.norm.cdf(z) / mass.sum()))
                mass = mass * np.exp(-(z**2) / 2) / (tau_i * np.sqrt(2 * np.pi))
                total += np.log(mass.sum())
                mass /= mass.sum()
        if year < len(data) - 1:
            alive = b + growth > catch
            z = (x - np.log((b + growth - catch)[alive, None]) + sigma**2 / 2) / sigma
            mass = mass[alive] @ np.exp(-(z**2) / 2) * (x[1] - x[0]) / (sigma * np.sqrt(2 * np.pi))
    return total, residuals, (mass @ x, np.sqrt(mass @ (x - mass @ x) ** 2))


@pytest.mark.parametrize("growth, n", [("logistic", 2), ("fox", 1), ("pella-tomlinson", 3)])
def test_likelihood_and_residuals_match_the_grid_filter(assess, simulated, growth, n):
    data, _ = simulated(n=n)
    result = assess(data, growth)
    exact, residuals, _ = grid_filter(data, **{"n": n, **result.parameters})
    assert result.log_likelihood == approx(exact, abs=0.02)
    assert result.to_frame("indices")["residual"].to_numpy() == approx(residuals, abs=0.1)


def test_two_indices_with_gaps_match_the_grid_filter(assess, simulated):
    data, _ = simulated(taus=(0.1, 0.3))
    data.loc[[*range(12), 20], "index 0"] = data.loc[[0, 5, 20, 28, 29], "index 1"] = np.nan
    result = assess(data)
    r, K, sigma, *rest = result.parameters.values()
    assert list(result.parameters)[3:] == ["q_index_0", "q_index_1", "tau_index_0", "tau_index_1"]
    exact = grid_filter(data, r, K, sigma, rest[:2], rest[2:])[0]
    assert result.log_likelihood == approx(exact, abs=0.02)


def test_with_known_parameters_the_stock_is_the_grid_filters(assess, data):
    truth = {"r": 0.4, "K": 1000, "sigma": 0.08, "q": 0.01, "tau": 0.15}
    result = assess(data, fixed=truth)
    exact, _, (mean, sd) = grid_filter(data, **truth)
    assert (result.log_likelihood, result.standard_errors) == (approx(exact, abs=0.02), {})
    last = result.to_frame("years").iloc[-1]
    assert np.log(last["biomass"]) == approx(mean, abs=0.01)
    assert np.log(last["biomass_high"] / last["biomass"]) == approx(1.96 * sd, rel=0.02)

    b = np.exp(mean + sd * stats.norm.ppf(np.linspace(0.0005, 0.9995, 1000)))
    left = b + 0.4 * b * (1 - b / 1000) - data["catch"].iloc[-1]
    stock = details_of(result).draws(6000).stock
    assert stock.mean() == approx(left.mean(), rel=0.01)
    assert np.log(stock).std() == approx(np.hypot(np.log(left).std(), 0.08), rel=0.04)


def test_without_process_noise_it_is_least_squares_on_the_projection(assess, simulated):
    data, _ = simulated(sigma=0.02)

    def misses(logs):
        (r, K, q), b = np.exp(logs), [np.exp(logs[1])]
        for catch in data["catch"][:-1]:
            b.append(max(b[-1] + r * b[-1] * (1 - b[-1] / K) - catch, 1))
        return np.log(data["index"] / q / b)

    best = optimize.least_squares(misses, np.log([0.4, 1100, 0.01]), xtol=1e-14, ftol=1e-14)
    tau = np.sqrt(np.mean(best.fun**2))
    result = assess(data, fixed={"sigma": 0, "depletion": 1}, priors=False)
    expected = dict(zip(["r", "K", "q"], np.exp(best.x), strict=True), sigma=0, tau=tau)
    assert result.parameters == approx(expected, rel=1e-3)
    assert result.log_likelihood == approx(stats.norm.logpdf(best.fun, 0, tau).sum(), abs=1e-3)
    error = tau * np.sqrt(np.linalg.inv(best.jac.T @ best.jac)[0, 0])
    assert result.standard_errors["r"] / result.parameters["r"] == approx(error, rel=0.1)
    assert result.to_frame("checks")["result"][0] == "passed"


def pair_filter(data, share, r, K, sigma, q, tau):
    """Return the log-likelihood of an index taken within the year, its quantile residuals, and the
    moments of the log stock after the last catch. The grid is of this year's and next year's."""
    x = np.log(K) + np.linspace(-3, 1.2, 300)
    b, step = np.exp(x), x[1] - x[0]
    mass, total, residuals = stats.norm.pdf(x, np.log(0.9 * K), 0.25) * step, 0, []
    for _, catch, index in data.to_numpy():
        left = np.maximum(b + r * b * (1 - b / K) - catch, 1e-9)
        pair = mass[:, None] * stats.norm.pdf(x, np.log(left)[:, None] - sigma**2 / 2, sigma) * step
        z = (np.log(index / q) - (1 - share) * x[:, None] - share * x) / tau
        residuals.append(stats.norm.ppf((pair * stats.norm.cdf(z)).sum() / pair.sum()))
        pair *= stats.norm.pdf(z) / tau
        total += np.log(pair.sum())
        mass = pair.sum(axis=0) / pair.sum()
    return total, residuals, (mass @ x, np.sqrt(mass @ (x - mass @ x) ** 2))


@pytest.mark.parametrize("share", [0.3, 1])
def test_an_index_within_the_year_matches_the_grid_filter(assess, data, share):
    truth = {"r": 0.4, "K": 1000, "sigma": 0.08, "q": 0.01, "tau": 0.15}
    result = assess(data, fixed=truth, timing=share)
    exact, residuals, (mean, sd) = pair_filter(data, share, **truth)
    assert result.log_likelihood == approx(exact, abs=0.02)
    assert result.to_frame("indices")["residual"].to_numpy() == approx(residuals, abs=0.1)
    stock = np.log(details_of(result).draws(6000).stock)
    assert (np.log(details_of(result).next_stock), stock.mean()) == approx((mean, mean), abs=0.01)
    assert (details_of(result).next_yield_error, stock.std()) == approx((sd, sd), rel=0.04)


def test_a_survey_after_the_last_catch_matches_the_grid_filter(assess, data):
    truth = {"r": 0.4, "K": 1000, "sigma": 0.08, "q": 0.01, "tau": 0.15}
    result = assess(data.assign(catch=data["catch"][:-1]), fixed=truth)
    exact, _, (mean, sd) = grid_filter(data, **truth)
    assert result.log_likelihood == approx(exact, abs=0.02)
    assert np.log(result.model().start["stock"]) == approx(mean, abs=0.01)
    assert details_of(result).next_yield_error == approx(sd, rel=0.02)
    assert result.to_frame("years")["year"].iloc[-1] == 2019


def test_an_index_at_the_end_of_a_year_is_one_at_the_start_of_the_next(assess, data):
    ahead = data.assign(catch=data["catch"][:-1], index=data["index"][1:])
    early = data.assign(index=data["index"].shift(-1))[:-1]
    assert assess(early, timing=1).parameters == approx(assess(ahead).parameters, rel=1e-3)


@given(
    st.lists(st.floats(-0.3, 0.3), min_size=8, max_size=8), st.sampled_from([1, 2]), st.floats(0, 1)
)
def test_the_gradient_is_that_of_the_cost(simulated, shifts, n, share):
    data, _ = simulated(years=15, taus=(0.1, 0.3))
    data.loc[3:6, "index 0"] = np.nan
    values = data.to_numpy().T
    timing = np.outer([share, share / 3], np.linspace(0.5, 1, 15))
    likelihood = Likelihood(values[1], np.log(values[2:]), (0.9, 0.25), timing)
    point = np.log([0.4, 1200, n, 0.1, 0.01, 0.01, 0.1, 0.3]) + shifts
    path = likelihood.path(point, np.zeros(likelihood.seen.shape[1]))
    differences = [
        likelihood.path(point + step, path.states).cost
        - likelihood.path(point - step, path.states).cost
        for step in 1e-4 * np.eye(8)
    ]
    assert likelihood.gradient(point, path) == approx(np.array(differences) / 2e-4, abs=2e-3)
