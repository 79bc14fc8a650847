"""Writes the simulated sample files. Their true coefficients are in README.md."""

from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent


def visits(rng: np.random.Generator, patients: int = 200, years: int = 8) -> pd.DataFrame:
    shape = (patients, years)
    frailty = rng.normal(0, 0.6, (patients, 1))
    price = (rng.normal(0, 1, shape) - 0.5 * frailty).round(3)
    ill = (rng.normal(0, 1, shape) + frailty > 0.7).astype(int)
    months = rng.integers(6, 13, shape)
    mean = months * np.exp(-1 - 0.3 * price + 0.6 * ill + frailty)
    columns = {
        "patient": np.arange(1, patients + 1)[:, None],
        "year": 2010 + np.arange(years),
        "visits": rng.poisson(mean * rng.gamma(2, 0.5, shape)),
        "price": price,
        "ill": ill,
        "months": months,
    }
    return pd.DataFrame({name: np.broadcast_to(x, shape).ravel() for name, x in columns.items()})


def spells(rng: np.random.Generator, workers: int = 300) -> pd.DataFrame:
    lengths = rng.choice([6, 7, 9, 12], workers)
    worker = np.repeat(np.arange(workers), lengths)
    ability = rng.normal(0, 0.5, workers)[worker]
    benefit = (rng.normal(0, 1, len(worker)) - ability).round(3)
    training = rng.integers(0, 2, len(worker))
    rate = np.exp(-4 - 0.4 * benefit + 0.5 * training + ability)
    return pd.DataFrame(
        {
            "worker": [f"w{number + 1:03d}" for number in worker],
            "spell": np.concatenate([np.arange(1, length + 1) for length in lengths]),
            "weeks": (rng.exponential(1 / rate) ** (1 / 1.5)).round(3),
            "benefit": benefit,
            "training": training,
        }
    )


def trade(rng: np.random.Generator, countries: int = 12, years: int = 8) -> pd.DataFrame:
    names = [f"c{number + 1:02d}" for number in range(countries)]
    shape = (countries, countries, years)
    exporter, importer, year = np.indices(shape)
    closeness = rng.normal(0, 0.7, (countries, countries, 1))
    fta = (year >= rng.integers(0, 2 * years, closeness.shape) - 2 * closeness).astype(int)
    size = rng.normal(0, 0.5, (2, countries, years))
    mean = np.exp(3 + 0.3 * fta + closeness + size[0, exporter, year] + size[1, importer, year])
    columns = {
        "exporter": np.take(names, exporter),
        "importer": np.take(names, importer),
        "pair": exporter * countries + importer,
        "year": 2010 + year,
        "flow": (mean * rng.gamma(10, 0.1, shape)).round(1),
        "fta": fta,
    }
    return pd.DataFrame({name: x[exporter != importer] for name, x in columns.items()})


if __name__ == "__main__":
    visits(np.random.default_rng(1)).to_csv(HERE / "visits.csv", index=False)
    spells(np.random.default_rng(2)).to_parquet(HERE / "spells.parquet", index=False)
    trade(np.random.default_rng(3)).to_csv(HERE / "trade.csv", index=False)
