"""--calendar and --refit on the command line."""

import json
from pathlib import Path

import numpy as np
import pytest

ORDER = "order shop.csv --price 10 --cost 5 --perishable --calendar events.csv"
PLAIN = "date,event,product,until\n2024-01-15,Sale,tea,2024-01-19\n2024-02-26,Sale,tea,\n"


@pytest.fixture(autouse=True)
def shop(prmdp):
    days = np.datetime64("2024-01-01") + np.arange(56)
    rows = [f"{day},{60 if 14 <= i < 19 else 20},{30 + i % 2}" for i, day in enumerate(days)]
    Path("shop.csv").write_text("\n".join(["date,tea,jam", *rows]))


def run(prmdp, calendar, options="--json", code=0):
    Path("events.csv").write_text(calendar, "utf-8")
    return prmdp(f"{ORDER} {options}", code)


@pytest.mark.parametrize(
    "calendar",
    [
        PLAIN,
        PLAIN.replace("until", "Finish"),
        PLAIN.replace("until", "expires"),
        "Offers;;;\n\nSKU;From;To;Promotion\nTEA;15.01.2024;19.01.2024;Sale\ntea;26.02.2024;-;sale\n",
        "event,date,item,end date,note\nSale,1/15/24,tea,1/19/24,x\nSale,2/26/24,tea,,\n",
    ],
)
def test_a_calendar_is_read_as_people_write_it(prmdp, calendar):
    tea, jam = json.loads(run(prmdp, calendar)[0])["products"]
    assert tea["forecast"][:2] == pytest.approx([60, 20], rel=0.02)
    assert "events" not in jam["demand"]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("tea, jam", ["tea", "jam"]),
        ("Tea & jam", ["tea", "jam"]),
        ("tea; rye", ["tea"]),
        ("bread and jam", []),
    ],
)
def test_a_cell_may_list_several_products(prmdp, cell, expected):
    found = json.loads(run(prmdp, f'date,event,product\n2024-02-27,Fair,"{cell}"\n')[0])
    assert [each["name"] for each in found["products"] if "events" in each["demand"]] == expected


def test_a_row_with_no_product_is_for_all(prmdp):
    products = json.loads(run(prmdp, "date,event\n2024-02-27,Fair\n")[0])["products"]
    assert [product["demand"]["events"][0]["name"] for product in products] == ["Fair", "Fair"]


@pytest.mark.parametrize(
    ("calendar", "message"),
    [
        ("when,what\n2024-01-15,Sale\n", "needs a header with 'date' and 'event'"),
        ("date,event\n01/02/2024,Sale\n", "--date-order dmy"),
        ("date,event\nsoon,Sale\n", "row 2, column 'date': 'soon' is not a date"),
        ("date,event\n2024-01-15,\n", "the event is empty"),
        ("date,event,until\n2024-01-15,Sale,2024-01-14\n", "before it starts"),
        ("date,event,stop\n2024-01-15,Sale,2024-01-19\n", "'stop' may say when events run"),
        ("date,event,days\n2024-01-15,Sale,5\n", "known columns are date, event, product, until"),
    ],
)
def test_a_bad_calendar_is_refused_with_its_cause(prmdp, calendar, message):
    assert message in run(prmdp, calendar, code=2)[1]


def test_a_bad_row_loses_only_its_product(prmdp):
    found = json.loads(run(prmdp, PLAIN + "soon,Sale,jam,\n", code=2)[0])
    assert [each["name"] for each in found["products"] + found["errors"]] == ["tea", "jam"]


def test_a_product_with_no_sales_is_named(prmdp):
    assert "No sales were read for 'rye'" in run(prmdp, PLAIN + "2024-01-15,Sale,rye,\n")[1]


def test_the_text_and_the_page_give_the_learnt_effect_of_a_coming_event(prmdp):
    text = run(prmdp, PLAIN + "2024-02-27,Fair,,\n", "--report page.html")[0]
    effect = "demand is forecast at 2.99 times the usual for tea."
    assert f"During 'Sale', {effect}" in text
    assert effect in Path("page.html").read_text("utf-8")
    assert "During 'Fair'" not in text


def test_the_charts_mark_events_and_keep_their_names_as_text(prmdp):
    run(prmdp, PLAIN.replace("Sale", "<b>"), "--report page.html")
    page = Path("page.html").read_text("utf-8")
    assert page.count('<rect class="event"') == 2
    assert "<title>&lt;b&gt; (2024-02-26)</title>" in page


def test_the_calendar_is_not_overwritten(prmdp):
    run(prmdp, PLAIN, "--output events.csv", 2)
    assert Path("events.csv").read_text() == PLAIN


@pytest.mark.slow
def test_a_backtest_says_how_often_it_refits(prmdp):
    line = "backtest shop.csv --price 10 --cost 5 --perishable --skip-plans --refit"
    assert "fitted again every 7 periods" in prmdp(f"{line} 7")[0]
    assert "--refit" in prmdp(f"{line} 0", 2)[1]


@pytest.mark.parametrize(
    ("heading", "days", "across", "options"),
    [
        ("Week", 7, False, ""),
        ("Week ending", 7, False, ""),
        ("Week ending", 7, False, "--period week"),
        ("w/e", 7, True, ""),
        ("Period ending", 14, False, ""),
    ],
)
def test_events_fall_in_the_periods_that_the_heading_means(prmdp, heading, days, across, options):
    starts = np.datetime64("2024-01-01") + days * np.arange(31)
    ends = starts + days - 1
    dates = (starts if heading == "Week" else ends)[:30]
    sold = ["300" if i % 10 == 0 else "100" for i in range(30)]
    lines = [f"{heading},tea", *map("{},{}".format, dates, sold)]
    if across:
        lines = ["item," + ",".join(f"{heading} {date}" for date in dates), "tea," + ",".join(sold)]
    Path("shop.csv").write_text("\n".join(lines))
    events = "\n".join(["date,until,event", *map("{},{},Sale".format, starts[::10], ends[::10])])
    (tea,) = json.loads(run(prmdp, events, f"--json {options}")[0])["products"]
    assert tea["forecast"][:2] == pytest.approx([300, 100], rel=0.02)


def test_a_product_that_sells_only_in_an_event_is_given_no_multiplier(prmdp):
    days = np.datetime64("2024-01-01") + np.arange(56)
    rows = [f"{day},{60 * (14 <= i < 19)}" for i, day in enumerate(days)]
    Path("shop.csv").write_text("\n".join(["date,tea", *rows]))
    text = run(prmdp, PLAIN, "")[0]
    assert "Outside 'Sale', almost no demand is forecast for 'tea'" in text
    assert "times the usual" not in text
