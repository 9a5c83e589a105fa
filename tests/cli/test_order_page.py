"""The report of `prmdp order`, in a real browser."""

import csv
import shutil
from pathlib import Path

import pytest

NAMES = ["<img src=x onerror=alert(1)>", "item 10", "item 9", '"></svg></script>{{7*7}}']
LEVELS = [9, 1200, 80, 20]


@pytest.fixture
def page(prmdp):
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if (path := next(filter(None, found), None)) is None:
        pytest.skip("no Chromium or Chrome is on the PATH")
    driver = pytest.importorskip("playwright.sync_api")
    with open("sales.csv", "w", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(["date", "product", "sales", "out"])
        for day in range(1, 29):
            for name, level in zip(NAMES, LEVELS, strict=True):
                sold = 900 if (level, day) == (9, 12) else level + day % 3
                writer.writerow([f"2025-02-{day:02}", name, sold, int((level, day) == (20, 5))])
    options = "--column sales --sold-out-column out --price 10 --cost 5 --perishable --jobs 1"
    prmdp(f"order sales.csv {options} --report order.html")
    with driver.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        opened, trouble, address = browser.new_page(), [], Path("order.html").resolve().as_uri()
        for event in "console", "pageerror", "dialog":
            opened.on(event, lambda what: trouble.append(str(what)))
        opened.on("request", lambda asked: asked.url == address or trouble.append(asked.url))
        opened.goto(address)
        yield opened
        browser.close()
    assert trouble == []


def levels(page):
    names = page.locator("tbody a").all_text_contents()
    return [LEVELS[NAMES.index(name)] for name in names]


@pytest.mark.slow
def test_the_list_sorts_by_mouse_and_keyboard_and_names_stay_text(page):
    assert levels(page) == LEVELS
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
    button = page.get_by_role("button", name="order")
    button.click()
    assert levels(page) == [1200, 80, 20, 9]
    button.press("Enter")
    assert levels(page) == [9, 20, 80, 1200]
    assert page.locator("[aria-sort=ascending]").text_content() == "Order"
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("Space")
    assert levels(page)[2:] == [80, 1200]  # "item 9" comes before "item 10"
    assert page.locator("tr").last.text_content().startswith("Total")


@pytest.mark.slow
def test_the_charts_mark_odd_days_and_the_page_fits_a_phone_and_paper(page):
    assert page.locator("section .band").count() == 4
    assert page.locator("#product-1 .bulk").text_content() == "900 (2025-02-12)"
    assert page.locator("section .sold-out").count() == 1
    for media, width in ("screen", 360), ("print", 688):
        page.emulate_media(media=media)
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
