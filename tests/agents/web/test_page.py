import json
import os
import re
import time
from functools import partial

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from tests.deployment import ccount, eventually

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync", "--disable-dev-shm-usage", "--no-proxy-server"]


@pytest.fixture
def browser(program, tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in [*FLAGS, f"--user-data-dir={tmp_path}/chromium", *["--no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield driver


def test_any_worker_shows_charts_alerts_and_coverage_and_admits_when_they_are_old(any_broker, browser):
    markup = "<img src=x id=injected>"
    rule = {"statistic": "total", "span": "all", "above": 149}
    monitor = {"key": "k", "window": "1s", "alerts": [rule], "auto_alert": False}
    any_broker.configure(m=monitor)
    any_broker.create_topic(4)
    workers = [any_broker.start(), any_broker.start()]
    eventually(lambda: [len(worker.samples("cc_shard_lag_records")) for worker in workers] == [2, 2], 90)
    for first in (0, 75):  # two whole reports that differ, so that a line rises
        any_broker.produce(json.dumps({"k": markup if key < 3 else key}).encode() for key in range(first, first + 75))
        any_broker.report(updates=first + 75)
    bystander = next(worker for worker in workers if not worker.samples("cc_partitions"))

    def text(element_id):
        return browser.find_element(By.ID, element_id).text

    browser.get(f"http://127.0.0.1:{bystander.port}/?span=all")
    eventually(lambda: text("status") == "alert firing" and "4 of 4" in text("facts"))
    assert text("notices").startswith("m: total is 150, above the limit of 149.")
    assert f"{markup} 3 exact" in text("keys")
    assert "moment(0.95)" in text("charts") and "Lag" in text("facts")
    assert browser.execute_script("return [...document.querySelectorAll('.line')].some(b => b.getBBox().height > 0)")
    assert browser.get_log("browser") == []

    colours = set()
    for scheme in ("light", "dark"):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        colours.add(browser.find_element(By.TAG_NAME, "body").value_of_css_property("background-color"))
    assert len(colours) == 2

    alert = b'{"kind": "alert", "id": "m/x", "monitor": "m", "rule": "x", "state": "firing", "window": null, '
    any_broker.produce([alert + b'"message": "%s"}' % markup.encode()], f"{any_broker.app}.alerts")
    eventually(lambda: markup in text("alerts"))
    assert not browser.find_elements(By.ID, "injected")

    bystander.kill()
    eventually(lambda: text("status") == "worker unreachable")
    assert "These figures are old" in text("notices")


def test_a_backtest_is_one_page_with_bands_alerts_and_their_keys(browser, tmp_path):
    markup = "</script><img src=x id=injected>"
    file, page = tmp_path / "a.csv", tmp_path / "out.html"
    rows = [(minute, markup if minute == 200 and at % 2 else at) for minute in range(300) for at in range(60)]
    file.write_text("t,k\n" + "".join(f"{1_700_000_040 + 60 * minute},{key}\n" for minute, key in rows))
    flags = ["--key", "k", "--time", "t", "--window", "1m", "--html"]
    assert "will not replace it" in ccount("estimate", file, *flags, file).err
    assert ccount("estimate", file, *flags, page).code == 0

    browser.get(page.as_uri())
    assert f"{markup} 30 usually 0" in browser.find_element(By.ID, "alerts").text
    assert browser.execute_script(
        "return [...document.querySelectorAll('.expected')].some(b => b.getBBox().height > 0)"
    )
    width = "return document.querySelector('.episode').getBBox().width"
    before = browser.execute_script(width)
    browser.find_element(By.CSS_SELECTOR, "#alerts button").click()
    assert browser.execute_script(width) > 2 * before
    assert not browser.find_elements(By.ID, "injected") and browser.get_log("browser") == []


def test_both_pages_list_groups_as_text_and_show_one_on_request(any_broker, browser, tmp_path):
    markup, start = "</script><img src=x id=injected>&a=/", int(time.time()) - 300
    rows = [
        {"t": start + 5 * window, "g": group, "k": "flooder" if (window, group) == (55, markup) and at % 2 else at}
        for window in range(57)
        for group, count in (("big", 600), (markup, 60))
        for at in range(count)
    ]
    (file := tmp_path / "a.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    any_broker.configure(m={"key": "k", "group_by": "g", "time": "t", "window": "5s"})
    page = tmp_path / "out.html"
    assert ccount("estimate", file, "-c", any_broker.config, "--html", page).code == 0
    assert ccount("send", file, "-c", any_broker.config, "--create-topic", 2).code == 0
    worker = any_broker.start()
    any_broker.report(group=markup, updates=57 * 60)
    eventually(lambda: any_broker.read("alerts"))

    def text(selector):
        return browser.execute_script("return document.querySelector(arguments[0])?.innerText ?? ''", selector)

    for address in (page.as_uri(), f"http://127.0.0.1:{worker.port}/?span=all"):
        browser.get(address)
        eventually(lambda: text("#groups button") == markup and "flooder" in text("#alerts"))
        whole = text("#charts")
        browser.execute_script("document.querySelector('#groups button').click()")
        eventually(lambda whole=whole: f"Showing group {markup}" in text("#groups") and text("#charts") != whole)
        assert not browser.find_elements(By.ID, "injected") and browser.get_log("browser") == []
    assert "3,420" in text("#charts")


def test_both_pages_and_watch_show_fields_and_causes_as_text(any_broker, browser, tmp_path):
    markup, start = "</script><img src=x id=injected>", int(time.time()) // 5 * 5 - 160
    rows = [
        {"t": start + 5 * window, "k": at, "v": markup if at < (60 if window > 25 else 5) else at % 2}
        for window in range(32)
        for at in range(200)
    ]
    (file := tmp_path / "a.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    any_broker.configure(m={"key": "k", "fields": ["v", "kafka:partition"], "time": "t", "window": "5s"})
    page = tmp_path / "out.html"
    assert ccount("estimate", file, "-c", any_broker.config, "--html", page).code == 0
    assert ccount("send", file, "-c", any_broker.config, "--create-topic", 2).code == 0
    worker = any_broker.start()
    alert = eventually(lambda: any_broker.read("alerts"))[0]
    assert alert["causes"][0] == {"field": "v", "value": markup, "measure": "updates", "amount": 60, "usual": 5}
    first = next(each for each in any_broker.read("estimates") if each["window"])
    assert {each["key"] for each in first["fields"]["kafka:partition"]["top_keys"]} == {"0", "1"}
    shown = ccount("watch", "-c", any_broker.config, "--once").out
    assert "kafka:partition" in shown and "is 30% of records (usually 2.5%)" in " ".join(shown.split())

    def text(selector):
        return browser.execute_script("return document.querySelector(arguments[0])?.innerText ?? ''", selector)

    for address in (page.as_uri(), f"http://127.0.0.1:{worker.port}/"):
        browser.get(address)
        eventually(lambda: f"v {markup} 60 usually 5" in " ".join(text("#alerts").split()) and text("#fields"))
        assert "v 0" not in text("#charts")
        browser.execute_script("document.querySelectorAll('#fields button')[1].click()")
        eventually(lambda: f"v {markup}" in text("#charts"))
        assert not browser.find_elements(By.ID, "injected") and browser.get_log("browser") == []


CONTRAST = """
const light = (colour) => colour.match(/[\\d.]+/g).slice(0, 3).map((each) => each / 255)
  .map((each) => each <= 0.04045 ? each / 12.92 : ((each + 0.055) / 1.055) ** 2.4)
  .reduce((sum, each, at) => sum + each * [0.2126, 0.7152, 0.0722][at], 0.05);
const node = document.querySelector("dd");
for (let each = node; each; each = each.parentElement) if (getComputedStyle(each).opacity < 1) return 0;
const ratio = light(getComputedStyle(node).color) / light(getComputedStyle(document.body).backgroundColor);
return Math.max(ratio, 1 / ratio);
"""


def text_of(browser, selector):
    return browser.execute_script("return document.querySelector(arguments[0])?.innerText ?? ''", selector)


def button(browser, text):
    return eventually(lambda: browser.find_elements(By.XPATH, f"//button[.='{text}']"))[0]


def night(start, windows, seconds):
    """Two groups. The small one is flooded in window 60, and all falls silent in window 100."""
    return [
        {
            "t": start + seconds * window,
            "g": group,
            "k": "flooder" if (window, group) == (60, "shop") and at % 2 else at,
        }
        for window in range(windows)
        for group, count in (("big", 120), ("shop", 60))
        for at in range(count * (window != 100))
    ]


def test_the_morning_after_on_the_live_page(kafka, browser, tmp_path):
    start = int(time.time()) // 60 * 60 - 60 * 300
    (file := tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, night(start, 301, 60))))
    kafka.configure(m={"key": "k", "group_by": "g", "time": "t", "window": "1m"})
    assert ccount("send", file, "-c", kafka.config, "--create-topic", 1).code == 0
    worker = kafka.start()
    kafka.report(updates=300 * 180)
    assert worker.stop() == 0
    worker = kafka.start()
    kafka.report()
    home, text = f"http://127.0.0.1:{worker.port}/", partial(text_of, browser)

    # A pager's link leads to an incident that is long out of the latest windows.
    browser.get(f"{home}?monitor=m&group=shop&incident=shape&at={start + 61 * 60 + 20}")
    eventually(lambda: "flooder 30 exact" in " ".join(text("#keys").split()))
    assert len(browser.find_elements(By.CSS_SELECTOR, "#alerts li")) == 1 and "flooder" in text("#alerts")
    assert "Updates, whole monitor" in text("#facts") and "Updates of this group\n18,000" in text("#facts")
    button(browser, "flooder").click()
    eventually(lambda: text("#charts").startswith("key flooder"))
    button(browser, "Back to the whole monitor").click()
    eventually(lambda: "Showing group" not in text("#groups"))
    browser.back()
    eventually(lambda: "Showing group shop" in text("#groups"))

    browser.get(home)
    eventually(lambda: browser.find_elements(By.CSS_SELECTOR, "#alerts a"))[0].click()
    eventually(lambda: "incident=" in browser.current_url and "Figures and keys are of" in text("#range"))
    past = json.loads(worker.get(f"/past.json?monitor=m&from={1000 * start - 10**8}&to={1000 * start + 10**8}")[1])
    assert past["is_thinned"] and len(past["windows"]) < 40 and 0 in [each["updates"] for each in past["windows"]]
    assert [worker.get(path)[0] for path in ("/past.json?monitor=m&from=2&to=1", "/nothing.js")] == [400, 404]

    # Refreshes leave the focus, a selection and a phone's sideways scroll alone.
    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    browser.get(home)
    shop = button(browser, "shop")
    assert shop.size["height"] >= 44
    browser.execute_script("arguments[0].focus(); document.querySelector('#groups div').scrollLeft = 30", shop)
    browser.execute_script("getSelection().selectAllChildren(document.querySelector('#alerts li'))")
    selected = browser.execute_script("return getSelection().toString()")
    kafka.produce([json.dumps({"t": int(time.time()), "g": "shop", "k": 1}).encode()])
    eventually(lambda: "18,001" in text("#groups"))
    assert browser.switch_to.active_element == shop
    kept = "return [getSelection().toString(), document.querySelector('#groups div').scrollLeft]"
    assert browser.execute_script(kept) == [selected, 30] and selected

    assert ccount("mute", "-c", kafka.config, "m", "--group", "shop", "--for", "1h").code == 0
    eventually(lambda: "Group shop is muted until" in text("#notices"))
    assert browser.get_log("browser") == []
    worker.kill()
    eventually(lambda: text("#status") == "worker unreachable")
    assert browser.execute_script(CONTRAST) >= 4.5
    browser.execute_script("arguments[0].click()", shop)
    eventually(lambda: "cannot be shown until the worker answers" in text("#notices"))
    assert "There is no" not in text("#notices")


def test_an_unknown_monitor_shows_no_other_and_an_estimate_at_its_bound_is_not_exact(any_broker, browser):
    any_broker.configure(m={"key": "k"})
    worker = any_broker.start()
    eventually(lambda: worker.get("/page.json")[0] == 200)
    browser.get(f"http://127.0.0.1:{worker.port}/?monitor=other")
    eventually(lambda: "There is no monitor other. This worker has m." in text_of(browser, "#notices"))
    assert not browser.find_element(By.ID, "known").is_displayed()
    report = {"status": "ok", "updates": 99, "exact": False, "watched": [{"name": "distinct", "value": 70}]}
    report["statistics"] = [{"name": "distinct", "value": 70, "lower": 70, "upper": 71}]
    script = "import('./series.js').then((it) => arguments[1](it.statisticsOf(arguments[0]).get('distinct').upper))"
    assert browser.execute_async_script(script, report) == 71


def test_a_backtest_can_be_read_and_keeps_its_place(browser, tmp_path):
    (file := tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, night(1_700_000_040, 130, 60))))
    page, text = tmp_path / "out.html", partial(text_of, browser)
    flags = ["--key=k", "--group-by=g", "--window=1m", "--html", page]
    assert ccount("estimate", file, *flags).code == 2 and not page.exists()
    assert ccount("estimate", file, "--time=t", *flags).code == 0
    browser.get(page.as_uri())
    assert re.search(r"shop\s+[\d.]+\s+2023-11-1\d \d\d:\d\d:00\s+\w+.* is (low|high)", text("#groups"))

    chart = browser.find_element(By.CSS_SELECTOR, "#charts svg")
    chart.send_keys(Keys.HOME, *[Keys.PAGE_DOWN] * 5, Keys.RIGHT)
    assert re.fullmatch(r"2023-11-14 23:05:00: 180 · usual range [\d.]+ to [\d.]+", text("#charts output"))
    ActionChains(browser).move_to_element(chart).perform()
    assert text("#charts output").startswith("2023-11-14 23:1")
    ticks = [each.text for each in chart.find_elements(By.TAG_NAME, "text")]
    assert ticks[:5] == ["0", "100", "200", "300", "22:30"] and "2023-11-15" in ticks

    button(browser, "shop").click()
    button(browser, "Zoom in").click()
    assert "Traffic has stopped" in text("#alerts")  # which was the whole monitor's
    before = text("main")
    browser.refresh()
    assert text("main") == before and "Showing group shop" in before and browser.get_log("browser") == []
