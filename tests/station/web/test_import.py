"""Logs that are dropped on the dashboard."""

from playwright.sync_api import expect

from tests.station.config.logs.layouts import LAYOUTS, table
from tests.station.harness import plan_text
from tests.station.importing.schedules import CAPACITY, EMPTY, arbin, cycle

DROP = """files => {
  const dataTransfer = new DataTransfer();
  for (const [name, text] of files) dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
}"""


def test_a_dropped_log_is_imported_once_its_columns_units_and_sign_are_chosen(page, served):
    page.goto("/runs")
    page.evaluate(DROP, [["A1.csv", table("", lambda it: (it.s, it.v, -it.a * 1000), ";")]])
    page.get_by_role("button", name="Import").click()
    expect(page.locator("#cause")).to_contain_text("no headings")
    answers = {"time_column": "1", "voltage_column": "2", "current_column": "3", "sign": "discharge-positive"}
    for name, value in (answers | {"time_unit": "s", "voltage_unit": "V", "current_unit": "mA"}).items():
        page.select_option(f"[name={name}]", value)
    page.get_by_role("button", name="Import").click()
    expect(page.locator("#heading")).to_contain_text("Imported from")
    run = served.get(f"/api{page.url[page.url.index('/runs') :]}").json()
    assert (run["imported"], run["verdict"]) == (True, "recorded")
    assert round(run["tests"][0]["checks"][0]["capacity_ah"], 4) == 0.1667


def test_a_log_that_is_dropped_with_a_plan_is_judged(page, served):
    page.goto("/runs")
    page.evaluate(DROP, [["A1.csv", arbin([EMPTY, *cycle()])], ["plan.toml", plan_text(CAPACITY)]])
    page.select_option("[name=leak]", "yes")
    page.get_by_role("button", name="Import").click()
    expect(page.locator("#heading")).to_contain_text("Imported from")
    (test,) = served.get(f"/api{page.url[page.url.index('/runs') :]}").json()["tests"]
    assert (test["verdict"], test["checks"][0]["verdict"]) == ("fail", "pass")


def test_a_log_arrives_in_pieces_behind_the_guards(client, stranger):
    assert stranger.post("/import/uploads").status_code == 401
    assert client.post("/import/uploads", headers={"Origin": "http://example.invalid"}).status_code == 403
    address = f"/import/uploads/{client.post('/import/uploads').json()['upload']}"
    data = LAYOUTS["Arbin"].encode()

    def send(name, offset, piece):
        return client.post(address, params={"name": name, "offset": offset}, content=piece).status_code

    assert send("A1.csv", 0, data[:1010]) == 200
    refusal = client.post(f"{address}/run", json={}, headers={"X-Dashboard": "1"}).json()["error"]
    assert refusal["file"] == "A1.csv" and "cut off" in refusal["cause"]
    assert [send("A1.csv", 0, data), send("..", 0, data), send("A1.csv", 1010, data[1010:])] == [
        422,
        422,
        200,
    ]
    run = client.post(f"{address}/run", json={}).json()["run"]
    assert client.get(f"/api/runs/{run}").json()["files"][0]["rows"] == 134
    assert client.post(f"{address}/run", json={}).status_code == 404
