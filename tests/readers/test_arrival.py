"""Late, corrected, overlapping, removed and broken files."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from rimewatch.pipeline.loading.ingest import forget_files, input_warnings, refused_files
from rimewatch.warehouse.store import writing

HEAD = "timestamp,turbine_id,power_kw,wind_speed_ms"
SCADA = 'kind = "scada"\nfiles = "in/*"\n'
START = datetime(2024, 1, 31, 23, tzinfo=UTC)


def line(minute, *values, turbine="T1"):
    return ",".join([f"{START + timedelta(minutes=minute):%F %T}", turbine, *map(str, values)])


def powers(farm):
    return farm.table("scada")["power_kw"].to_list()


def forget(farm, path):
    with writing(farm.folder) as warehouse:
        store = warehouse.site("s")
        forget_files(store, farm.fleet, [path])
        warehouse.commit(store)
    return farm.load()


def test_a_run_with_nothing_new_does_no_work(farm):
    farm.put("in/a.csv", HEAD, line(0, 1, 5))
    assert farm.load() == START
    assert farm.load() is None
    assert not farm.had_work


def test_a_changed_file_replaces_its_earlier_self_and_only_the_change_is_stale(farm):
    farm.put("in/a.csv", HEAD, line(0, 1, 5), line(10, 2, 5), line(70, 3, 5))
    farm.load()
    farm.put("in/a.csv", HEAD, line(0, 1, 5), line(10, 9, 5))
    assert farm.load() == START + timedelta(minutes=10)
    assert powers(farm) == [1, 9]
    assert farm.table("conflicts").is_empty()


def test_a_rewrite_that_keeps_size_and_time_is_noticed(farm):
    for power in (1, 2):
        farm.put("in/a.csv", HEAD, line(0, power, 5), modified=7)
        farm.load()
        assert powers(farm) == [power]


def test_the_file_modified_later_wins_each_signal_that_it_has(farm):
    farm.put("in/a.csv", HEAD, line(0, 2, ""), modified=20)
    farm.load()
    farm.put("in/b.csv", HEAD, line(0, 1, 5), modified=10)
    farm.load()
    assert farm.rows("scada", "power_kw", "wind_speed_ms") == [(2, 5)]
    conflicts = farm.rows("conflicts", "signal", "kept_file", "other_value", "is_settled")
    assert conflicts == [("power_kw", "in/a.csv", "1.0", True)]


def test_two_rows_in_one_file_are_an_open_conflict_until_a_later_file_settles_it(farm):
    farm.put("in/a.csv", HEAD, line(0, 1, 5), line(0, 2, 5), line(10, 3, 5), line(10, 3, 5))
    farm.load()
    assert (powers(farm), farm.rows("conflicts", "is_settled")) == ([1, 3], [(False,)])
    farm.put("in/b.csv", HEAD, line(0, 1, 5))
    assert farm.load() == START
    assert farm.rows("conflicts", "is_settled") == [(True,)]


def test_removing_deletes_nothing_and_forgetting_brings_back_what_was_overruled(farm):
    first = farm.put("in/a.csv", HEAD, line(0, 1, 5))
    second = farm.put("in/b.csv", HEAD, line(0, 2, 5), line(10, 3, 5))
    farm.load()
    first.unlink()
    assert farm.load() is None
    assert powers(farm) == [2, 3]
    assert forget(farm, "in/b.csv") == START
    second.touch()
    farm.load()
    assert (powers(farm), farm.rows("files", "outcome")) == ([1], [("loaded",), ("forgotten",)])
    second.rename(farm.folder / "b.csv")
    farm.load()
    (farm.folder / "b.csv").rename(second)
    farm.load()
    assert powers(farm) == [2, 3]


def test_a_refused_file_stays_refused_until_the_settings_mend_it(farm):
    farm.put("in/a.csv", HEAD, line(0, 1, 5))
    farm.put("in/b.csv", HEAD, "01/02/2024 10:00,T1,2,5")
    for _ in range(2):
        farm.load()
        assert (powers(farm), [problem.path for problem in refused_files(farm.store)]) == ([1], ["in/b.csv"])
    farm.configure(SCADA + 'date_order = "day_first"').load()
    assert (powers(farm), refused_files(farm.store)) == ([1, 2], [])


def test_a_file_cut_short_keeps_the_rows_of_its_whole_version(farm):
    path = farm.put("in/a.csv", HEAD, line(0, 1, 5), line(10, 2, 5))
    farm.load()
    path.write_bytes(path.read_bytes()[:-6])
    assert farm.load() is None
    assert "cut short" in refused_files(farm.store)[0].message
    path.unlink()
    farm.load()
    assert (powers(farm), refused_files(farm.store)) == ([1, 2], [])


def test_a_file_open_for_writing_waits_and_loads_once_closed(farm):
    if not hasattr(pytest.importorskip("fcntl"), "F_SETLEASE"):
        pytest.skip("only Linux tells who has a file open")
    farm.put("in/b.csv.part", HEAD, line(10, 2, 5))
    with (farm.folder / "in/a.csv").open("w") as file:
        print(HEAD, line(0, 1, 5), sep="\n", file=file, flush=True)
        farm.load()
        assert (powers(farm), farm.rows("files", "outcome")) == ([], [("waiting",)])
    farm.load()
    assert powers(farm) == [1]


def test_a_changed_column_map_rereads_only_its_own_files(farm):
    other = 'kind = "scada"\nfiles = "other/*"'
    farm.put("in/a.csv", "timestamp,turbine_id,P1,P2", line(10, 1, 2))
    farm.put("other/a.csv", HEAD, line(0, 7, 5))
    farm.configure(SCADA + 'columns = { power_kw = "P1" }', other).load()
    since = farm.configure(SCADA + 'columns = { power_kw = "P2" }', other).load()
    assert (powers(farm), since) == ([7, 2], START + timedelta(minutes=10))


def test_an_unknown_turbine_is_named_and_loads_once_added_even_if_its_file_is_gone(farm):
    path = farm.put("in/a.csv", HEAD, line(0, 1, 5, turbine="t1"), line(0, 2, 5, turbine="T9"))
    farm.put("in/b.csv", HEAD, line(0, 3, 5, turbine="WTG 2"))
    farm.load()
    assert powers(farm) == [1]
    assert "T9" in input_warnings(farm.store)[0]
    assert "WTG 2" in refused_files(farm.store)[0].message
    path.unlink()
    farm.configure(SCADA + 'turbine_names = { "WTG 2" = "T2" }', turbines=("T1", "T2", "T9")).load()
    assert farm.rows("scada", "turbine_id", "power_kw") == [("T1", 1), ("T2", 3), ("T9", 2)]
    assert farm.rows("files", "outcome", "message") == [("loaded", None)] * 2


def test_signals_of_one_turbine_come_in_several_files(farm):
    farm.put("in/p.csv", "timestamp,turbine_id,P", line(0, 100))
    farm.put("in/w.csv", "timestamp,turbine_id,W", line(0, 5))
    farm.configure(SCADA + 'partial_files = true\ncolumns = { power_kw = "P", wind_speed_ms = "W" }').load()
    assert farm.rows("scada", "power_kw", "wind_speed_ms") == [(100, 5)]


@pytest.mark.parametrize("seed", range(8))
def test_samples_cut_into_files_anywhere_and_arriving_in_any_order_give_the_same_rows(farms, seed):
    rng = random.Random(seed)
    head = HEAD + ",wind_direction_deg"
    minutes = range(120) if seed % 2 else sorted(n / 60 for n in rng.sample(range(7200), 300))
    lines = [
        line(m, rng.randrange(2000), rng.choice(["", 4, 9]), rng.randrange(-40, 40) % 360) for m in minutes
    ]
    whole, pieces = farms("whole").configure(), farms("pieces").configure()
    whole.put("in/all.csv", head, *lines)
    whole.load()
    cuts = [0, *sorted(rng.sample(range(1, len(lines)), 5)), len(lines)]
    for n in rng.sample(range(6), 6):
        overlap = rng.choice([0, 0, 3])
        pieces.put(f"in/{n}.csv", head, *lines[cuts[n] : cuts[n + 1] + overlap], modified=rng.randrange(1, 9))
        pieces.load()
    assert pieces.table("scada").equals(whole.table("scada"))
    assert pieces.table("conflicts").is_empty()


def test_overlapping_files_give_the_same_tables_in_any_order_and_stretch(farms, monkeypatch):
    rng = random.Random(0)
    files = {
        n: [line(10 * rng.randrange(12), rng.randrange(3), rng.choice(["", 5, 6])) for _ in range(8)]
        for n in range(1, 6)
    }
    at_once, one_by_one = farms("a").configure(), farms("b").configure()
    for n in rng.sample(list(files), 5):
        for farm in (at_once, one_by_one):
            farm.put(f"in/{n}.csv", HEAD, *files[n], modified=n // 2 + 1)
        one_by_one.load()
    monkeypatch.setattr("rimewatch.pipeline.loading.tables._BUFFER_FILES", 2)
    at_once.load()
    for name in ("scada", "conflicts", "files"):
        assert at_once.table(name).height > 4
        assert at_once.table(name).equals(one_by_one.table(name))
