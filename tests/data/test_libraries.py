"""What we rely on in libraries, and older versions of them got wrong."""

import struct

import numpy as np
import pyreadstat
import pytest

import rapsem_bayes as rb
from tests.support import OBSERVED_MODEL, fit, observed_trial


@pytest.mark.parametrize("filler", [-1.0, np.nan])
def test_an_imputer_that_leaves_gaps_is_an_error(filler, monkeypatch):
    data = observed_trial(200)
    data.loc[data.index[data["treat"] == 0][:7], "x1"] = np.nan
    monkeypatch.setattr(
        "rapsem_bayes.data.matching.IterativeImputer.fit_transform",
        lambda imputer, cells: np.where(np.isnan(cells), filler, cells),
    )
    with pytest.raises(rb.EstimationError, match="left 7 values unfilled"):
        fit(OBSERVED_MODEL, data, impute=2, n_boot=0)


@pytest.mark.parametrize("compression", [{}, {"row_compress": True}])
def test_an_spss_file_that_does_not_state_its_number_of_cases(compression, tmp_path):
    data, path = observed_trial(200), tmp_path / "trial.sav"
    pyreadstat.write_sav(data, str(path), **compression)
    content = bytearray(path.read_bytes())
    # The count stands in the header, and again in an extension record.
    struct.pack_into("<i", content, 80, -1)
    struct.pack_into("<q", content, content.index(struct.pack("<4i", 7, 16, 8, 2)) + 24, -1)
    path.write_bytes(content)
    assert fit(OBSERVED_MODEL, path, n_boot=0).tidy().equals(fit(OBSERVED_MODEL, data, n_boot=0).tidy())
