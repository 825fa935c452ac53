"""Write simulated.csv, the manual's example: a stock fished down and then partly rebuilt."""

from pathlib import Path

import numpy as np

R, K, SIGMA = 0.4, 1000, 0.1
INDICES = {"survey": (0.05, 0.15), "cpue": (0.002, 0.25)}  # q and tau
YEARS = np.arange(1986, 2026)
SEED = 0


def series() -> str:
    """Return the file's text."""
    random = np.random.default_rng(SEED)
    rates = R / 2 * np.interp(YEARS, [1986, 2008, 2018, 2025], [0.1, 1.8, 0.8, 0.9])
    lines = [
        "# Simulated data: this stock does not exist. Made by scripts/data/simulate.py.",
        f"# Logistic growth with r = {R} and K = {K} and sigma = {SIGMA}",
        *(f"# {name} has q = {q} and tau = {tau}" for name, (q, tau) in INDICES.items()),
        "year,catch (kt),survey,cpue",
    ]
    stock = 0.9 * K
    for year, rate in zip(YEARS, rates, strict=True):
        catch = round(rate * stock * random.lognormal(0, 0.1), 1)
        survey, cpue = (q * stock * random.lognormal(0, tau) for q, tau in INDICES.values())
        surveyed = f"{survey:.1f}" if year >= 1995 and year != 2020 else ""
        lines.append(f"{year},{catch},{surveyed},{cpue:.3f}")
        stock += R * stock * (1 - stock / K) - catch
        stock *= random.lognormal(-(SIGMA**2) / 2, SIGMA)
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("simulated.csv").write_text(series())
