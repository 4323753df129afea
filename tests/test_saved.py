"""Fits saved by a release open in every later one. Never regenerate the files in saved/."""

import json
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayeslca as bl
from bayeslca.models.description import FORMAT_VERSION
from tests.helpers import fit, mixed_study

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("path", sorted(SAVED.glob("*.nc")), ids=lambda path: path.stem)
def test_a_saved_fit_gives_the_results_it_gave_then(path):
    idata, then = az.from_netcdf(path), json.loads(path.with_suffix(".json").read_text())
    result = bl.summary(idata)
    for name in then.keys() - {"new_rows", "class_probabilities"}:
        np.testing.assert_allclose(getattr(result, name)["mean"], then[name], atol=1e-9)
    scored = bl.class_probabilities(idata, pd.DataFrame(then["new_rows"]))
    np.testing.assert_allclose(scored, then["class_probabilities"], atol=1e-9)


def test_the_present_format_has_saved_fits():
    assert list(SAVED.glob(f"format{FORMAT_VERSION}_*.nc"))


def test_a_fit_survives_saving(tmp_path):
    table = mixed_study(40).drop(columns="visits").set_axis([f"p{i}" for i in range(40)])
    idata = fit(bl.rlca(table, 2, class_formula="bs(age, df=3) + sex"), 10, tune=0)
    idata.to_netcdf(tmp_path / "fit.nc")
    loaded = az.from_netcdf(tmp_path / "fit.nc")
    assert str(bl.summary(loaded)) == str(bl.summary(idata))
    pd.testing.assert_frame_equal(
        bl.class_probabilities(loaded, table), bl.class_probabilities(idata)
    )


def test_a_later_format_asks_for_an_upgrade(votes_fit, monkeypatch):
    monkeypatch.setattr("bayeslca.models.description.FORMAT_VERSION", 0)
    with pytest.raises(bl.InputError, match="Upgrade bayeslca"):
        bl.summary(votes_fit)
