"""A table says what scale each of its parts is on."""

import pandas as pd
import pytest
from panels import panel

import xtspj_cli


@pytest.mark.parametrize("form", ["table", "markdown", "latex"])
@pytest.mark.parametrize("eform", [True, False])
def test_combinations_beside_ratios_are_marked_as_not_exponentiated(form, eform):
    options = {"xtset": ("id", "t"), "model": "logit", "lincom": "two: 2*x1", "eform": eform}
    both = xtspj_cli.compare(panel("logit"), "y x1", method=["none", "cml"], **options)
    for shown in (both, both["none"]):
        assert ("which are not exponentiated" in shown.table(form)) == eform


def test_describe_gives_the_range_of_periods_as_they_are_written(xtspj, tmp_path):
    quarters = pd.period_range("2010Q2", periods=4, freq="Q")
    pd.DataFrame({"q": quarters}).to_parquet(path := tmp_path / "quarters.parquet")
    assert "2010q2 to 2011q1" in xtspj("describe", path).stdout
