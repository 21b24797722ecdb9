import pytest

from tests.reports.ledger_by_hand import Farm, at
from tests.reports.reading import page


@pytest.mark.parametrize(
    ("site", "fleet", "south_from", "fleet_from", "fleet_mwh"),
    [
        ("", "", "1 Jan 2025", "each site's start", "86.4"),
        ("season_start_month = 12", "season_start_month = 1", "30 Dec 2024", "each site's start", "86.4"),
        ("", "season_start_month = 7", "30 Dec 2024", "30 Dec 2024", "115.2"),
    ],
)
def test_each_site_has_its_own_season(tmp_path, site, fleet, south_from, fleet_from, fleet_mwh):
    """Each turbine makes 14.4 MWh on two days of December and two of January."""
    farm = Farm(tmp_path, {"north": ["N1"], "south": ["S1"]}, {"south": site})
    farm.configure(f"latitude = -45\n[delivery]\n{fleet}")
    whole = page(farm.load(at(3), start=at(-1)).issue().path).text
    assert f"Season from {fleet_from} Produced 57.6 {fleet_mwh}" in whole
    assert f"Season from {south_from}" in page(farm.reports / "sites/south/2025-01-02.html").text
