"""The service's page, driven in a browser."""

import shutil

import pytest

from serving import serving
from support import ROOT

CHROMIUM = shutil.which("chromium")
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--no-proxy-server"]
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium: apt install chromium")


@pytest.mark.many_seeds
def test_from_an_example_an_error_and_an_upload_to_reports(tmp_path):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=120_000)
    with serving(tmp_path, "--token", "sesame") as client, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS).new_page()
        dialogs = []
        page.on("dialog", lambda dialog: dialogs.append(dialog.dismiss()))
        page.goto(str(client.base_url))
        page.fill("#token", "sesame")
        page.press("#token", "Tab")
        page.select_option("#example", "tie-rod")
        study, report = page.input_value("#study"), page.frame_locator("#report")

        page.fill("#study", study.replace("weibull", "weibul"))
        page.click("#run")
        expect(page.locator("#error")).to_contain_text("Did you mean 'weibull'?")

        title = "<img src=x onerror=alert(1)>"
        page.fill("#study", study.replace("Tie rod", title))
        page.click("#run")
        expect(report.locator("h1")).to_have_text(title)
        expect(report.locator(".answer")).to_contain_text("P_f = 7.")
        expect(report.locator("img").first).to_be_visible()
        expect(page.locator("#history")).to_contain_text(title)
        expect(page.locator("#error")).to_be_hidden()
        assert report.locator("img").first.bounding_box()["height"] > 100
        expect(report.locator("img").first).not_to_have_js_property("naturalWidth", 0)
        with page.expect_download() as download:
            page.get_by_text("Download the HDF5 report").click()
        assert download.value.path().read_bytes().startswith(b"\x89HDF")

        page.select_option("#example", "")
        page.fill("#study", (ROOT / "data" / "bracket.toml").read_text())
        page.set_input_files("#tables", ROOT / "data" / "bracket-runs.csv")
        page.click("#run")
        expect(report.locator(".answer")).to_contain_text("P_f = 0.0415")
        assert not dialogs
