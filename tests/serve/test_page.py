"""The page's main paths, in a browser. What it shows is checked against the library and the demo's files."""

import csv
import json

import pyarrow as pa
import pytest
from browsing import INJECTED, ODD_COLUMN, ODD_IDS, ODD_TAGS, ODD_VALUES, fits, rows_of
from serving import Stalls, serving

from reachdb.present.text import figure
from reachdb.query.catalog import QUERIES
from reachdb.query.engine.request import RUNNING

pytest_plugins = ["demo_fixtures", "browser_fixtures"]


@pytest.fixture(scope="module")
def url(demo_db):
    with serving(demo_db) as client:
        yield client.url


def shows(page, answer):
    """Wait for the page's answer, and check that it is this one."""
    page.wait_for_selector("main:not(.stale) .value, #message:not([hidden]).error")
    assert page.locator("#message").inner_text() == ""
    assert page.locator(".value").inner_text() == figure(answer.value)
    assert pinnable(page) == [str(node) for node in answer.to_dict().get("seeds", [])]


def pinnable(page):
    return list(
        map(json.loads, page.locator("[data-node]").evaluate_all("all => all.map(each => each.dataset.node)"))
    )


def field(page, name):
    return page.locator(f"[data-field={name}]")


def enter(box, text):
    box.fill(text)
    box.press("Enter")


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def test_exploring(page, url, demo_db, toured):
    page.goto(url)
    shows(page, demo_db.seeds(k=5))
    page.get_by_label("k slider").press("ArrowLeft")
    shows(page, demo_db.seeds(k=4))
    assert page.locator(".plane .dot").count() == page.locator(".network circle.start").count() == 4
    for tag in ("jazz", "folk"):
        field(page, "tags").get_by_label(tag).check()

    audience = field(page, "where")
    audience.get_by_label("add a filter").select_option("city")
    for city in ("Leeds", "York"):
        audience.get_by_label(city).check()
    audience.get_by_label("add a filter").select_option("age")
    enter(audience.get_by_label("age to"), "40")
    with (toured[0] / "nodes.csv").open() as file:
        size = sum(row["city"] in ("Leeds", "York") and int(row["age"]) <= 40 for row in csv.DictReader(file))
    audience.get_by_text(f"{size} of 600 people").wait_for()
    answer = demo_db.seeds(k=4, tags=["jazz", "folk"], where="age <= 40 and city in ('York', 'Leeds')")
    shows(page, answer)
    page.get_by_role("heading", name="If the probabilities are wrong").wait_for()

    page.reload()  # the URL holds it all
    shows(page, answer)
    assert (
        audience.get_by_label("York").is_checked() and audience.get_by_label("age to").input_value() == "40"
    )
    assert fits(page, 360)


def test_pin_ban_compare_and_go_back(page, url, demo_db):
    page.goto(f"{url}/#query=seeds&k=3")
    shows(page, first := demo_db.seeds(k=3))
    button(page, "Compare").click()
    button(page, f"Ban {first.seeds[0]}").click()
    shows(page, second := demo_db.seeds(k=3, exclude=first.seeds[:1]))
    button(page, f"Pin {second.seeds[2]}").click()
    third = demo_db.seeds(k=3, exclude=first.seeds[:1], include=second.seeds[2:])
    for step in (lambda: None, page.reload):
        step()
        shows(page, third)
        assert button(page, f"Pin {second.seeds[2]}").get_attribute("aria-pressed") == "true"
        assert page.locator("#comparison b").all_inner_texts() == [figure(first.value), figure(third.value)]
        assert f"People dropped{first.seeds[0]}" in page.locator("#comparison").text_content()
    page.go_back()
    page.wait_for_selector("[data-field=include] .chip", state="detached")
    shows(page, second)
    button(page, "Stop comparing").click()
    button(page, f"Remove {first.seeds[0]}").click()
    shows(page, first)
    assert page.locator("#comparison").is_hidden() and page.url == f"{url}/#query=seeds&k=3"


def test_downloading_and_simulating(page, url, demo_db):
    page.goto(f"{url}/#query=seeds&k=2&tags=jazz")
    shows(page, answer := demo_db.seeds(k=2, tags=["jazz"]))
    saved = {}
    for name in ("Download report", "Workbook"):
        with page.expect_download() as download:
            button(page, name).click()
        saved[download.value.suggested_filename] = download.value.path().read_bytes()
    assert f">{figure(answer.value)}<".encode() in saved["seeds.html"] and saved["seeds.xlsx"].startswith(
        b"PK"
    )
    button(page, "Simulate").click()
    page.reload()
    shows(page, demo_db.evaluate(answer=answer))


def test_each_query_has_a_form_with_all_its_options(page, url):
    page.route("**/page/view", lambda route: route.abort())
    page.goto(url)
    for name, query in QUERIES.items():
        button(page.locator("nav"), name).click()
        fields = page.locator("[data-field]").evaluate_all("all => all.map(each => each.dataset.field)")
        assert sorted(fields) == sorted({*query.options} - {*RUNNING, "matroid"})
        assert all(field(page, option).is_visible() for option in query.required)
    assert "fill in “Answer”" in page.get_by_role("alert").inner_text()


def test_an_error_is_shown_and_can_be_put_right(page, url, demo_db):
    page.goto(f"{url}/#query=seeds&k=2&targets=1&targets=2")
    shows(page, demo_db.seeds(k=2, targets=[1, 2]))
    enter(page.get_by_label("Audience as SQL"), "agee < 30")  # which takes the place of the targets
    page.get_by_role("alert").get_by_text("Did you mean 'age'").wait_for()
    assert button(page, "Download report").is_disabled()
    enter(page.get_by_label("Audience as SQL"), "age < 30")
    shows(page, demo_db.seeds(k=2, where="age < 30"))


def test_a_goal_takes_the_place_of_k(page, url, demo_db):
    page.goto(f"{url}/#query=seeds&k=2&fair=region")
    shows(page, demo_db.seeds(k=2, fair="region"))
    page.get_by_text("More options").click()
    enter(page.get_by_label("Reach", exact=True), "10%")
    field(page, "why").get_by_label("Why").check()
    shows(page, answer := demo_db.seeds(reach="10%"))
    assert [int(row["node"]) for row in rows_of(page, "Why these people")] == answer.seeds
    assert page.url == f"{url}/#query=seeds&reach=10%25&why=true"


def test_long_work_shows_progress_and_can_be_cancelled(page, url, demo_db, monkeypatch):
    stalls = Stalls(demo_db, monkeypatch)
    page.goto(f"{url}/#query=seeds&k=1&random_seed=404")
    page.locator("#status").get_by_text("Stalling").wait_for()
    assert page.locator("progress").evaluate("bar => bar.value") == 0.25
    button(page, "Cancel").click()
    assert stalls.stopped.acquire(timeout=30) and page.locator("#status").is_hidden()
    button(page, "Ask again").click()
    page.locator("#status").get_by_text("Stalling").wait_for()
    enter(page.get_by_label("Random seed"), "")  # a new request cancels the last
    shows(page, demo_db.seeds(k=1))
    assert stalls.stopped.acquire(timeout=30)


def test_awkward_names_stay_text_behind_a_token(page, odd_db):
    with serving(odd_db, "sesame") as client:
        page.goto(f"{client.url}#query=seeds&k=7")
        shows(page, odd_db.seeds(k=7))
        assert "sesame" not in page.url
        field(page, "tags").get_by_label(ODD_TAGS[1]).check()
        button(page, "Compare").click()
        button(page, f"Ban {ODD_IDS[4]}").click()
        enter(page.get_by_label("Pinned"), '=1+1, "say ""hi"", twice"')
        page.get_by_label("Audience: add a filter").select_option(ODD_COLUMN)
        field(page, "where").get_by_label(ODD_VALUES[1]).check()
        page.reload()
        where = '"<u>a ""b""/c</u>" <> \'=3+3\''
        shows(
            page,
            odd_db.seeds(k=7, tags=ODD_TAGS[1:], include=ODD_IDS[1:3], exclude=ODD_IDS[4:5], where=where),
        )
        assert field(page, "where").get_by_label(ODD_VALUES[1]).is_checked()
        assert rows_of(page, "The people")[0][ODD_COLUMN] == ODD_VALUES[1]
        assert ODD_IDS[4] in page.locator("#comparison").inner_text() and page.locator(INJECTED).count() == 0
        assert fits(page, 360)


def test_long_ids_are_not_rounded_and_a_new_commit_is_seen(page, make):
    ids = [2**60 + at for at in range(1, 5)]
    db = make(edges=pa.table({"source": [ids[0], ids[1]], "target": [ids[1], ids[2]]}))
    with serving(db) as client:
        page.goto(f"{client.url}/#query=seeds&k=1")
        shows(page, db.seeds(k=1))
        db.ingest(nodes=pa.table({"node": ids, "team": list("aabb")}))
        button(page, f"Ban {ids[0]}").click()
        shows(page, answer := db.seeds(k=1, exclude=ids[:1]))
        page.get_by_label("Audience: add a filter").get_by_text("team").wait_for(state="attached")
        button(page, "Simulate").click()
        shows(page, db.evaluate(answer=answer))
