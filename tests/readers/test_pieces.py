import gzip
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from rimewatch.fleet.settings.plant import Site
from rimewatch.fleet.settings.sources import Source
from rimewatch.readers import pieces, reading
from rimewatch.readers.inbox.merging import merge_files
from rimewatch.readers.refusal import RefusedError

SOURCE, SITE = Source(kind="scada", site="s", files="*"), Site(id="s", timezone="Europe/Berlin")


def samples(start=datetime(2024, 3, 12, 22, 3)):
    times = pl.datetime_range(start, start + timedelta(hours=8), "5s", eager=True).alias("timestamp")
    rows = times.to_frame().join(pl.DataFrame({"turbine_id": ["A", "B"]}), how="cross").sort("timestamp")
    power_kw = np.random.default_rng(0).uniform(0, 2, rows.height).round(3)
    return rows.with_columns(power_kw=power_kw).filter(pl.col("power_kw") > 0.05)


def text(rows, form="%F %T"):
    return rows.write_csv(datetime_format=form).encode()


def intervals(content):
    found = reading.read_export(content, "a.csv", SOURCE, SITE)
    rows = found.rows.with_columns(rank=0, file=pl.lit("a"), source=0)
    merged = merge_files(rows, ["turbine_id", "time_utc"], ["power_kw"])[0]
    return found.row_count, merged["turbine_id", "time_utc", "power_kw"].sort(pl.all())


AUTUMN = samples(datetime(2024, 10, 26, 21)).with_columns(
    pl.col("timestamp").dt.replace_time_zone("UTC").dt.convert_time_zone(SITE.timezone)
)
CASES = {
    "by time": (text(samples()), True),
    "by turbine, newest first": (text(samples().sort("turbine_id", "timestamp", descending=True)), True),
    "a row of units, CRLF": (text(samples()).replace(b"kw\n", b"kw\n,,MW\n").replace(b"\n", b"\r\n"), True),
    "dates that only a later piece tells": (text(samples(), "%m/%d/%Y %T"), True),
    "gzip": (gzip.compress(text(samples())), True),
    "shuffled": (text(samples().sample(fraction=1, shuffle=True, seed=0)), False),
    "the repeated hour": (text(AUTUMN), False),
}


@pytest.mark.parametrize("case", CASES)
def test_pieces_give_what_the_whole_does_or_leave_it_to_the_whole(case, monkeypatch):
    content, is_cut = CASES[case]
    count, whole = intervals(content)
    sizes, tables = [], reading._tables
    monkeypatch.setattr(pieces, "PIECE_BYTES", 25_000)
    monkeypatch.setattr(
        reading, "_tables", lambda part, *rest: sizes.append(len(part)) or tables(part, *rest)
    )
    assert intervals(content)[0] == count and (len(content) not in sizes) == is_cut
    assert_frame_equal(intervals(content)[1], whole)


def test_a_refusal_names_the_line_of_the_whole_file(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 25_000)
    lines = text(samples()).split(b"\n")
    lines[8999] += b",7"
    with pytest.raises(RefusedError, match="Line 9,000 has 4 cells"):
        intervals(b"\n".join(lines))
