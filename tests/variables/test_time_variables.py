"""Any regular time variable gives the result of 1, 2, 3, ..."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from panels import assert_same_fit, fit, panel

from xtspj_cli import DataError

DATA = panel("linear", (14,), units=10).assign(t=np.tile(np.arange(14), 10)).drop(index=20)
EXPECTED = fit(DATA, "y L.y x1")


def dates(frequency, start="1999-06-01", **more):
    return pd.date_range(start, periods=14, freq=frequency, **more)


TIMES = {
    "five years": np.arange(1950, 2020, 5),
    "fractions": (2000 + np.arange(14) / 12).round(3),
    "quarters": [f"{2000 + n // 4}q{n % 4 + 1}" for n in range(14)],
    "quarters first": [f"Q{n % 4 + 1} {2000 + n // 4}" for n in range(14)],
    "months": [f"{2000 + n // 12}m{n % 12 + 1}" for n in range(14)],
    "iso months": dates("MS").strftime("%Y-%m"),
    "excel's months": dates("MS").strftime("%b-%y"),
    "month ends": dates("ME"),
    "last working days": dates("BME"),
    "quarter starts": dates("QS"),
    "year ends": dates("YE").strftime("%d%b%Y"),
    "weeks": dates("W"),
    "four weeks": dates("28D"),
    "working days": dates("B"),
    "days": dates("D", "1999-12-25").strftime("%m/%d/%Y"),
    "european days": dates("D", "1999-12-25").strftime("%d.%m.%Y"),
    "hours": dates("6h"),
    "local days": dates("D", "2021-03-20", tz="Europe/Paris"),
    "local nights": dates("D", "2021-03-20 01:30", tz="Europe/Paris"),
    "late on month ends": dates("ME", "1999-06-01 23:30", tz="America/New_York"),
    "hours of a clock change": dates("h", "2021-10-30 20:00", tz="Europe/Paris"),
    "half days": (dates("12h", "2021-03-24 08:00")).tz_localize("Europe/Paris"),
    "london's days in utc": dates("D", "2021-03-20", tz="Europe/London").tz_convert("UTC"),
    "fiscal years": [f"{year}/{(year + 1) % 100:02d}" for year in range(1998, 2012)],
    "months as numbers": dates("MS").strftime("%Y%m").astype(int),
    "days as numbers": dates("ME").strftime("%Y%m%d").astype(int),
    "quarters as numbers": [20001 + n // 4 * 10 + n % 4 for n in range(14)],
    "excel's serials": (dates("MS") - pd.Timestamp("1899-12-30")).days,
    "pandas periods": pd.period_range("2001Q3", periods=14, freq="Q"),
}


def timed(times):
    return DATA.assign(t=pd.Index(times)[DATA["t"]]).sample(frac=1, random_state=0)


@pytest.mark.parametrize("kind", TIMES)
def test_regular_times(tmp_path, kind):
    data = timed(TIMES[kind])
    data.to_csv(tmp_path / "a.csv", index=False)
    for source in (data, tmp_path / "a.csv"):
        assert_same_fit(fit(source, "y L.y x1"), EXPECTED, rtol=1e-11)


def test_day_and_month_that_cannot_be_told_apart():
    data = timed(dates("MS").strftime("%d/%m/%Y"))
    with pytest.raises(DataError, match="--dates dmy or --dates mdy"):
        fit(data, "y L.y x1")
    assert_same_fit(fit(data, "y L.y x1", dates="dmy"), EXPECTED)


def test_uneven_waves_are_ranked_on_request():
    data = timed(np.cumsum([1, 2] * 7))
    assert fit(data, "y L.y x1")["N"] < 70
    assert_same_fit(fit(data, "y L.y x1", delta="rank"), EXPECTED)
    with pytest.raises(DataError, match="no multiple of the time step 2"):
        fit(data, "y L.y x1", delta=2)


def test_a_time_that_is_not_one():
    times = [*TIMES["quarters"][:-1], "2003q5"]
    with pytest.raises(DataError, match="holds '2003q5' on row"):
        fit(timed(times), "y L.y x1")


def test_a_generated_time_variable():
    data = DATA.assign(year=2000 + DATA["t"] // 4, quarter=DATA["t"] % 4 + 1)
    result = fit(data, "y L.y x1", xtset=("id", "q"), generate="q = yq(year, quarter)")
    assert_same_fit(result, EXPECTED)


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "W-WED", "D", "h"])
def test_periods_are_the_dates_that_pandas_means(tmp_path, frequency):
    periods = pd.period_range("2001-11-05", periods=14, freq=frequency)
    timed(periods).to_parquet(tmp_path / "a.parquet")
    start = periods[9].start_time
    condition = f"t < {start.year}" if frequency == "Y" else f"t < tc({start})"
    line = [f"y L.y x1 if {condition}, mo(regress) me(none) xtset(id t) format(json)"]
    command = [sys.executable, "-m", "xtspj_cli", "fit", tmp_path / "a.parquet", *line]
    expected = fit(DATA, "y L.y x1 if t < 9")
    assert_same_fit(json.loads(subprocess.check_output(command)), expected)
    assert_same_fit(fit(timed(periods), f"y L.y x1 if {condition}"), expected)


@pytest.mark.parametrize(
    "kind", ["late on month ends", "months as numbers", "days as numbers", "excel's serials"]
)
@pytest.mark.parametrize(
    "condition", ["year(t) == 1999", "t <= td(31dec1999)", "t < tm(2000m1)", 't < "2000-01-01"']
)
def test_times_know_their_unit(kind, condition):
    assert_same_fit(fit(timed(TIMES[kind]), f"y x1 if {condition}"), fit(DATA, "y x1 if t < 7"))


@pytest.mark.parametrize("extreme", [1e300, -9 * 10**18])
def test_a_time_that_is_too_far_out(extreme):
    data = timed([*range(13), extreme])
    assert fit(data, "y x1")["N"] == len(DATA)
    with pytest.raises(DataError, match="too far out to count periods"):
        fit(data, "y L.y")
    assert fit(data, "y L.y", delta="rank")["N"] == EXPECTED["N"]
