"""--output and --save."""

import json
import os

import numpy as np
import pandas as pd
import pytest
from panels import assert_same_fit, fit, panel

from xtspj_cli import CommandError, EstimationError

READERS = {".csv": pd.read_csv, ".parquet": pd.read_parquet, ".dta": pd.read_stata}


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "in.csv"
    panel("logit").assign(y=lambda d: d["y"] * (d["id"] != 5)).sample(
        frac=1, random_state=0
    ).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("ending", READERS)
def test_saved_data_keep_their_rows_and_gain_the_effects(source, ending):
    target = source.with_name("out" + ending)
    result = fit(source, "y L.y x3", "logit", alpha="a", save=target, generate="x3 = 2 * x1")
    saved, original = READERS[ending](target), pd.read_csv(source)
    assert list(saved) == [*original, "x3", "a", "_sample"]
    np.testing.assert_allclose(saved[list(original)], original, rtol=1e-12)
    effects = {row["unit"]: row["estimate"] for row in result["alpha"]}
    assert 0 < len(effects) < 40
    np.testing.assert_allclose(saved["a"], saved["id"].map(effects), rtol=1e-12)
    first = saved["t"] == saved.groupby("id")["t"].transform("min")
    assert (saved["_sample"] == (saved["a"].notna() & ~first)).all()
    assert_same_fit(fit(target, "y L.y x3", "logit"), result)


def test_effects_are_maximised_at_the_corrected_estimate():
    data = panel("poisson")
    result = fit(data, model="poisson", method="parm", alpha="a")
    b1, b2 = (row["estimate"] for row in result["coefficients"])
    sums = data.assign(mean=np.exp(b1 * data["x1"] + b2 * data["x2"])).groupby("id").sum()
    for row in result["alpha"]:
        assert row["estimate"] == pytest.approx(np.log((sums["y"] / sums["mean"])[row["unit"]]))


@pytest.mark.parametrize("ending", READERS)
def test_saved_text_stays_text(tmp_path, ending):
    data = panel("linear", (4,), units=3)
    data = data.assign(id=data["id"] + 10**17, zip="00501", says='=1+1, "é"\nyes', _sample=7)
    data.to_csv(tmp_path / "in.csv", index=False)
    target = tmp_path / ("out" + ending)
    fit(tmp_path / "in.csv", save=target)
    saved = pd.read_csv(target, dtype=str) if ending == ".csv" else READERS[ending](target)
    for name in ("id", "zip", "says"):
        assert list(saved[name].astype(str)) == list(data[name].astype(str))
    assert list(saved["_sample_1"].astype(int)) == [7] * 12


def test_a_saved_dta_keeps_labels_and_formats(tmp_path):
    data = panel("linear").assign(
        t=lambda d: pd.to_datetime(d["t"].astype(str)), sex=lambda d: d["id"] % 2
    )
    about = {"variable_labels": {"y": "Wage"}, "value_labels": {"sex": {0: "man", 1: "woman"}}}
    data.to_stata(tmp_path / "in.dta", write_index=False, convert_dates={"t": "tq"}, **about)
    fit(tmp_path / "in.dta", save=tmp_path / "out.dta")
    with pd.read_stata(tmp_path / "out.dta", iterator=True) as reader:
        pd.testing.assert_frame_equal(reader.read()[list(data)], pd.read_stata(tmp_path / "in.dta"))
        assert reader.variable_labels()["y"] == "Wage"


def test_the_ending_of_output_chooses_the_format(xtspj, source):
    line = ("fit", source, "y x1, mo(logit) me(none)", "--xtset", "id", "t")
    for name, form in (("r.json", "json"), ("r.txt", "table")):
        assert xtspj(*line, "--output", source.with_name(name)).stdout == ""
        assert source.with_name(name).read_text() == xtspj(*line, "--format", form).stdout
    assert json.loads(source.with_name("r.json").read_text())["model"] == "logit"


def test_nothing_is_written_when_the_fit_fails(source):
    old = source.with_name("old.json")
    old.write_text("old")
    with pytest.raises(EstimationError):
        fit(source, model="logit", maxiter=1, output=old, save=source.with_name("new.csv"))
    assert old.read_text() == "old"
    assert sorted(os.listdir(source.parent)) == ["in.csv", "old.json"]


def test_targets_that_are_refused(source):
    before, link, other = (
        source.read_bytes(),
        source.with_name("link.csv"),
        source.with_name("o.csv"),
    )
    link.symlink_to(source)
    for options, message in [
        ({"save": source}, "overwrite the input"),
        ({"output": link, "format": "json"}, "overwrite the input"),
        ({"output": other, "format": "json", "save": other}, "Two outputs"),
        ({"output": source.parent / "none" / "r.txt"}, "does not exist"),
        ({"output": source.parent}, "is a folder"),
        ({"save": source.with_name("o.xyz")}, "ends in"),
        ({"save": other, "alpha": "x1"}, "exists already"),
    ]:
        with pytest.raises(CommandError, match=message):
            fit(source, **options)
    assert source.read_bytes() == before
    assert sorted(os.listdir(source.parent)) == ["in.csv", "link.csv"]


@pytest.mark.parametrize("ending", READERS)
def test_times_mean_the_same_after_saving(tmp_path, ending):
    data = panel("linear").assign(t=lambda d: pd.to_datetime((d["t"] + 10).astype(str)))
    data.to_stata(tmp_path / "q.dta", convert_dates={"t": "tq"})
    data.assign(t=data["t"].astype(str) + " 08:00+09:00").to_csv(tmp_path / "z.csv", index=False)
    for source in (tmp_path / "q.dta", tmp_path / "z.csv"):
        line, target = "y x1 if year(t) < 2015", tmp_path / f"out{ending}"
        sizes = fit(source, line, save=target)["N"], fit(target, line)["N"]
        assert sizes == ((data["t"].dt.year < 2015).sum(),) * 2
