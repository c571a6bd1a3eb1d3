"""What a report shows in the browser, and on paper."""

import base64

import numpy as np
import pypdfium2

from tests.support.browser import wait_for

CURVES = """
const own = document.querySelector(arguments[0]).data.filter((x) => x.name === arguments[1]);
return own.map(({ x, y, customdata }) => ({ x, y, customdata }));"""


def on_a_laptop(browser):
    size = {"width": 1280, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


def open_test(browser, report, name):
    """Return the selector of its first plot, once that is drawn."""
    browser.get(f"{report.as_uri()}#test-{name}")
    plot = f"[id='test-{name}'] .plot"
    wait_for(browser, f'return !!document.querySelector("{plot}")?.querySelector(".main-svg")')
    return plot


def drawn(browser, plot, signal):
    """Return the times and values of its line, and the times, lows and highs of its band.

    NaN is a break.
    """
    line, *bands = browser.execute_script(CURVES, plot, signal)
    band = [bands[0]["x"], *zip(*bands[0]["customdata"], strict=True)] if bands else [[]] * 3
    return np.array([line["x"], line["y"]], float), np.array(band, float)


def printed(browser):
    """Return the text of each page, with single spaces."""
    pdf = browser.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})["data"]
    pages = pypdfium2.PdfDocument(base64.b64decode(pdf))
    return [" ".join(page.get_textpage().get_text_bounded().split()) for page in pages]
