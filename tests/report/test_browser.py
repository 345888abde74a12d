import pytest

from tests.report import results
from tests.report.chromium import chromium

PHONE, DESKTOP = 360, 1200


@pytest.mark.browser
def test_a_report_with_awkward_names_is_inert_whole_and_fits_a_phone(tmp_path):
    page = tmp_path / "report.html"
    results.awkward_names().report(page)
    with chromium(tmp_path / "profile") as tab:
        for width in (PHONE, DESKTOP):
            tab.open(page, width)
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            assert [each for each in tab.requested if not each.startswith("data:")] == [page.as_uri()]
        text = tab.evaluate("document.body.innerText")
        for name in (results.MARKUP, results.DOLLARS, "<b>y</b>", "</td><script>alert(1)</script>"):
            assert name in text
        assert tab.evaluate("document.querySelectorAll('script, b, [onerror], iframe, object').length") == 0
        widths = tab.evaluate("Promise.all([...document.images].map(i => i.decode().then(() => i.naturalWidth)))")
        assert len(widths) == 6
        assert min(widths) > PHONE
        assert tab.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
