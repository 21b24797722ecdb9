from datetime import UTC, datetime

import pytest

from rimewatch.fleet.errors import RimewatchError
from rimewatch.readers.known_episodes import read_known_episodes

HEADER = "turbine_id,start_utc,end_utc"
START, END = datetime(2025, 1, 20, 6, tzinfo=UTC), datetime(2025, 1, 20, 18, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "encoding", "loss_kwh"),
    [
        (f"{HEADER}\nT1,2025-01-20T08:00+02:00,2025-01-20T18:00Z\n", "utf-8", None),
        (
            '"end_utc","loss_kwh","turbine_id","start_utc"\n'
            '"2025-01-20 18:00","NaN","T1","2025-01-20 06:00"\n',
            "utf-8",
            None,
        ),
        (
            "Ice log\r\nLoss kWh;Turbine ID;Start UTC;End UTC;Cause\r\n"
            "1200,5; T1 ;20.01.2025 06:00;20.01.2025 18:00;Icing\r\n;;;;\r\n",
            "utf-16",
            1200.5,
        ),
    ],
)
def test_a_log_is_read_as_people_save_it(tmp_path, text, encoding, loss_kwh):
    path = tmp_path / "log.csv"
    path.write_bytes(text.encode(encoding))
    assert read_known_episodes(path).rows() == [("T1", "icing", START, END, loss_kwh)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("turbine,from,to\nT1,1,2\n", "no header with turbine_id"),
        (f"{HEADER}\nT1,2025-01-20 18:00,2025-01-20 06:00\n", "a later end"),
        (f"{HEADER}\nT1,01/02/2025 06:00,03/04/2025 06:00\n", "day-first or month-first"),
        (f"{HEADER},cause\nT1,2025-01-20 06:00,2025-01-20 18:00,snow\n", "the cause snow"),
    ],
)
def test_a_bad_log_is_refused_by_name_and_cause(tmp_path, text, message):
    path = tmp_path / "log.csv"
    path.write_text(text)
    with pytest.raises(RimewatchError, match=f"log.csv: .*{message}"):
        read_known_episodes(path)
