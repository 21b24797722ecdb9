from datetime import date

import fastexcel
import pytest

from rimewatch.fleet.config import load_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.reports.daily_summary import issue
from tests import fleets
from tests.reports.reading import page


def test_a_run_writes_the_last_month_and_its_figures_are_those_of_the_tables(demo):
    text = page((demo / "reports/monthly/2024-12.html").read_text()).text
    [(made_kwh, icing_kwh)] = fleets.query(
        demo, "SELECT sum(produced_kwh), sum(icing_loss_kwh) FROM turbine_days WHERE month(day) = 12"
    )
    assert (
        f"Produced {made_kwh / 1000:,.1f} MWh." in text and f"{icing_kwh / 1000:,.1f} of it to icing" in text
    )
    [(share,)] = fleets.query(
        demo,
        "SELECT sum(available_h) / sum(available_h + unavailable_h) FROM availability "
        "WHERE month(month) = 12 AND view = 'operational'",
    )
    assert f"Operational availability {100 * share:.1f} % by time" in text
    assert "uses the IEC 61400-26 categories" in text and "compl" not in text
    assert "monthly/2024-12.html" in (demo / "reports/index.html").read_text()


def test_the_summary_and_the_workbook_have_availability(demo):
    [(share,)] = fleets.query(
        demo,
        "SELECT sum(available_h) / sum(available_h + unavailable_h) FROM site_availability "
        "WHERE month(month) = 1 AND view = 'operational'",
    )
    assert (
        f"this month is {100 * share:.1f} % by time" in (demo / "reports/daily/2025-01-16.html").read_text()
    )
    sheet = (
        fastexcel.read_excel(next(demo.glob("reports/season/*.xlsx"))).load_sheet("Availability").to_polars()
    )
    ours = sheet.filter(turbine_id="fell-01", view="technical", month=date(2024, 11, 1))[
        "production_based"
    ].item()
    query = "SELECT production_based FROM availability WHERE turbine_id = 'fell-01' AND view = 'technical'"
    assert [(ours,)] == fleets.query(demo, f"{query} AND month(month) = 11")


def test_an_owner_gets_the_month_of_their_own_site_once(current, smtp, command):
    fleets.add_settings(current, smtp.settings(owner='sites = ["north"]\nsend = ["monthly"]'))
    for _ in range(2):
        issue(current, load_fleet(current), "manual")
    ((_, mail),) = smtp.mails
    assert mail["Subject"].strip().startswith("north, September 2024: Produced")
    html = mail.get_body(["html"]).get_content()
    assert "north-01" in html and "south" not in html and "cid:waterfall" in html
    assert "has had the report" in command("send", current, "--month", "2024-09")
    assert "was sent" in command("send", current, "--month", "2024-09", "--again")
    assert "ends before the month does" in command("send", current, "--month", "2024-10", "--preview")
    with pytest.raises(RimewatchError, match="no data for May 2023"):
        command("report", current, "--month", "2023-05")
