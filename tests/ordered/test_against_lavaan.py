import json

import pytest

from tests.cases import ordered_cases
from tests.support import compare, row


@pytest.mark.parametrize("folder", ordered_cases(), ids=lambda folder: folder.name)
def test_the_multigroup_methods_equal_lavaan_and_rapsem_lies_beside_them(folder):
    expected = json.loads((folder / "ordered.json").read_text())
    both = compare(folder / "model.lav", folder / "data.csv", ordered=expected["ordered"], interval="sandwich")
    for method in ("multigroup", "multigroup_iv"):
        ours, theirs, indices = row(both, "out", "med", method), expected[method], both.fit_indices[method]
        assert ours.estimate == pytest.approx(theirs["estimate"], abs=1e-4)
        assert ours.std_error == pytest.approx(theirs["std_error"], rel=2e-3)
        assert indices["df"] == theirs["fit"]["df"]
        assert indices["chisq"] == pytest.approx(theirs["fit"]["chisq.scaled"], rel=2e-3)
        assert indices["cfi"] == pytest.approx(theirs["fit"]["cfi.scaled"], abs=1e-4)
        assert indices["rmsea"] == pytest.approx(theirs["fit"]["rmsea.scaled"], abs=1e-4)
    assert abs(row(both, "out", "med").estimate - ours.estimate) < ours.std_error
