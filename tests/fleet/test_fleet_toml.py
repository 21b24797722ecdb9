import pytest

from rimewatch.fleet.config import load_fleet, parse_fleet
from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.settings.reference import settings_page
from tests.fleets import CHECKOUT, rimewatch

SITE = '[[site]]\nid = "a"\n'
TURBINE = '[[turbine]]\nid = "t"\nsite = "a"\n'


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", ["site", "required"]),
        ("[[site]\n", ["not valid TOML", "line 1"]),
        ('[site]\nid = "a"', ["site", "[[site]]"]),
        (SITE + 'timezone = "Helsinki"', ["site[1].timezone", "Europe/Helsinki", "'Helsinki'"]),
        (SITE + "elevation = 3", ["site[1].elevation", "did you mean elevation_m"]),
        (SITE + SITE, ["site.id", "'a' is used 2 times"]),
        (SITE + TURBINE, ["turbine[1].rated_power_kw", "required"]),
        (SITE + TURBINE + 'rated_power_kw = "2 MW"', ["turbine[1].rated_power_kw", "number", "'2 MW'"]),
        (SITE + TURBINE + "rated_power_kw = 2050000", ["turbine[1].rated_power_kw", "50000"]),
        (SITE + TURBINE.replace('"a"', '"b"') + "rated_power_kw = 1", ["turbine[1].site", "one of a"]),
        (SITE + '[run]\ndaily_at = "25:00"', ["run.daily_at", '"06:00"']),
        (SITE + '[run]\ndask_scheduler = "host"', ["run.dask_scheduler", "tcp://"]),
        (SITE + "elevation = 3\n[run]\nworkers = 0", ["site[1].elevation", "run.workers"]),
    ],
)
def test_a_mistake_is_reported_with_its_key_and_what_is_expected(text, expected):
    with pytest.raises(RimewatchError) as raised:
        parse_fleet(text)
    assert [part for part in expected if part not in str(raised.value)] == []


@pytest.mark.parametrize("written", ['"5:30"', '"05:30"', "05:30:00"])
def test_the_daily_time_may_be_text_or_a_toml_time(written):
    assert parse_fleet(f"{SITE}[run]\ndaily_at = {written}").run.daily_at == "05:30"


def test_a_run_with_a_mistake_says_so_plainly_and_writes_nothing(tmp_path):
    (tmp_path / "fleet.toml").write_text(SITE + "elevation = 3")
    result = rimewatch("run", tmp_path)
    assert result.returncode == 1
    assert "site[1].elevation" in result.stderr and "Traceback" not in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["fleet.toml"]


def test_the_example_describes_the_same_turbines_as_the_public_data(shared):
    ours, theirs = (load_fleet(top / "la-haute-borne") for top in (CHECKOUT / "examples", shared / "data"))
    assert [t.model_dump(exclude={"site"}) for t in ours.turbines] == [
        t.model_dump(exclude={"site"}) for t in theirs.turbines
    ]
    assert ours.sources[0].columns == theirs.sources[0].columns


def test_the_settings_page_is_current():
    assert (CHECKOUT / "docs" / "settings.md").read_text() == settings_page(), "run `make settings`"
