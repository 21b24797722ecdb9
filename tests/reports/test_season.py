import zipfile

import polars as pl
import pytest

from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.signals import CAUSES
from rimewatch.warehouse.catalog import connect
from rimewatch.warehouse.tables.task19 import TASK19_EVENTS, TASK19_TURBINES
from tests.reports.ledger_by_hand import Farm, Spell, at
from tests.reports.reading import page

JANUARY = ("--from", "2025-01-01", "--to", "2025-01-31")


def test_the_workbook_equals_sql_for_each_turbine_and_month(demo):
    sheet = pl.read_excel(demo / "reports/season/2024-09-10_2025-01-10.xlsx", sheet_name="Turbine months")
    names = ["produced_kwh", "expected_kwh", *(f"{cause}_loss_kwh" for cause in CAUSES)]
    within = "WHERE day BETWEEN '2024-09-10' AND '2025-01-10'"
    with connect(demo) as connection:
        expected = connection.execute(f"""
            SELECT {", ".join(names)}, coalesce(task19, 0)
            FROM (SELECT turbine_id, date_trunc('month', day) AS month, sum(COLUMNS('_kwh$'))
                  FROM turbine_days {within} GROUP BY ALL)
            LEFT JOIN (SELECT turbine_id, date_trunc('month', day) AS month, sum(loss_kwh) AS task19
                  FROM (SELECT *, timezone(timezone, start_utc::TIMESTAMPTZ)::DATE AS day
                        FROM task19_events JOIN sites USING (site_id) WHERE ice_class != 'C')
                  {within} GROUP BY ALL) USING (turbine_id, month)
            ORDER BY turbine_id, month""").fetchall()
    found = sheet.sort("turbine_id", "month").select(*names, "task19_loss_kwh").rows()
    assert len(found) == 7 * 5
    assert sheet["task19_loss_kwh"].sum() > 0
    assert found == [pytest.approx(row) for row in expected]


def test_an_event_is_cut_at_the_month_and_task19_stands_beside_it(farm, command):
    farm.load(at(3), [Spell("N1", "icing", at(0, 14), at(1, 20))], start=at(-1))
    farm.put("north", TASK19_TURBINES, [{"turbine_id": "N1", "data_to_utc": at(1), "loss_kwh": 9e3}])
    classes = {"A": 2e3, "B": 7e3, "C": -5e3}
    events = [
        {"turbine_id": "N1", "start_utc": at(0), "ice_class": c, "loss_kwh": kwh}
        for c, kwh in classes.items()
    ]
    farm.put("north", TASK19_EVENTS, events)
    command("report", farm.folder, "--from", "2024-10-01", "--to", "2025-01-31", "--no-task19")
    report = page(farm.reports / "season/2024-10-01_2025-01-31.html")
    assert [row[:5] for row in report["months"].rows] == [
        ["Dec 2024", "83.4", "3.0", "2.2 to 4.5", "9.0"],
        ["Jan 2025", "80.4", "6.0", "4.5 to 9.0", "–"],
    ]
    assert "The Task 19 figures of north are out of date" in report.text
    assert "The Task 19 results of north are older" in command("status", farm.folder)
    assert "The Task 19 method has not been run for south" in report.text
    assert "2024-10-01 to 2025-01-31" in page(farm.reports / "index.html").text


def test_names_stay_text_in_the_workbook(tmp_path, command):
    names = ["=1+1", "{=2+2}", "https://example.com", "007"]
    Farm(tmp_path, {"@site": names}).load(at(3), [Spell("=1+1", "icing", at(1), at(2), "=NOW()")])
    path = command("report", tmp_path, *JANUARY).splitlines()[1]
    assert set(pl.read_excel(path, sheet_name="Turbines")["turbine_id"]) == set(names)
    with zipfile.ZipFile(path) as book:
        sheets = b"".join(book.read(name) for name in book.namelist() if "worksheets/" in name)
    assert b"<f" not in sheets
    assert b"<hyperlink" not in sheets


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ((), "Give either"),
        (("--day", "9999-12-31"), "Choose a day"),
        ((*JANUARY, "--day", "2025-01-01"), "Give either"),
        (("--from", "2025-02-01", "--to", "2025-01-01"), "Swap them"),
        (("--from", "2020-01-01", "--to", "2020-02-01"), "Choose days from 2025-01-01 to 2025-01-02"),
    ],
)
def test_a_wrong_period_is_explained(farm, command, arguments, expected):
    with pytest.raises(RimewatchError, match=expected):
        command("report", farm.load(at(3)).folder, *arguments)
