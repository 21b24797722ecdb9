"""The files are written by hand in the layouts that the markets are known to use."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from rimewatch.readers.refusal import RefusedError

# 03:00 CEST on 26 October 2025 is 01:00 UTC, when the clock goes back.
START = datetime(2025, 10, 26, 0, 30, tzinfo=UTC)
PRICES = [10.5, -2.25, -2.25, 1200.0]
WANTED = [
    (START + n * (q := timedelta(minutes=15)), START + (n + 1) * q, price) for n, price in enumerate(PRICES)
]
CLOCK = ["02:30:00 (CEST)", "02:45:00 (CEST)", "02:00:00 (CET)", "02:15:00 (CET)", "02:30:00 (CET)"]
POINTS = "".join(
    f"<Point><position>{n}</position><price.amount>{PRICES[n - 1]}</price.amount></Point>" for n in (1, 2, 4)
)
FILES = {
    "plain": "timestamp,price_per_mwh\n" + "".join(f"{a:%FT%RZ},{p}\n" for a, _, p in WANTED),
    "cents": "Time;Spot price (snt/kWh)\n"
    + "".join(f"{a:%F %R};{p / 10}\n".replace(".", ",") for a, _, p in WANTED),
    "ENTSO-E web": '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
    '"Intraday Price (EUR/MWh)"\n'
    + "".join(
        f'"26/10/2025 {CLOCK[n]} - 26/10/2025 {CLOCK[n + 1]}","BZN|SE2",'
        f'"Sequence Sequence {k}","{p * k}",""\n'
        for n, p in enumerate(PRICES)
        for k in (1, 2)
    )
    + '"31/12/2035 23:00:00 - 31/12/2035 23:15:00","BZN|SE2","Without Sequence","n/e",""\n',
    "ENTSO-E bulk": "DateTime(UTC)\tResolutionCode\tAreaDisplayName\tMapCode\tContractType\tSequence\t"
    "Price[Currency/MWh]\tCurrency\n"
    + "".join(
        f"{a:%F %T}\tPT15M\t{area}\t{area}\tDay-ahead\t\t{price}\t{currency}\n"
        for a, _, p in WANTED
        for area, price, currency in (("SE2", p, "EUR"), ("GB", 1, "GBP"))
    ),
    "ENTSO-E XML": '<?xml version="1.0"?><Publication_MarketDocument xmlns="urn:x"><TimeSeries>'
    "<in_Domain.mRID>SE2</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name><curveType>A03</curveType>"
    "<Period><timeInterval><start>2025-10-26T00:30Z</start><end>2025-10-26T01:30Z</end></timeInterval>"
    f"<resolution>PT15M</resolution>{POINTS}</Period></TimeSeries></Publication_MarketDocument>",
    "Nord Pool CSV": "Delivery Start (CET);Delivery End (CET);SE1 Price (EUR);SE2 Price (EUR)\n"
    + "".join(
        f"26.10.2025 {CLOCK[n][:8]};26.10.2025 {CLOCK[n + 1][:8]};1;{p}\n" for n, p in enumerate(PRICES)
    ),
    "Nord Pool JSON": json.dumps(
        {
            "currency": "EUR",
            "multiAreaEntries": [
                {
                    "deliveryStart": f"{a:%FT%TZ}",
                    "deliveryEnd": f"{b:%FT%TZ}",
                    "entryPerArea": {"FI": 1, "SE2": p},
                }
                for a, b, p in WANTED
            ],
        }
    ),
}


@pytest.mark.parametrize("form", FILES)
def test_each_layout_gives_the_same_quarter_hours_through_the_clock_change(read, form):
    rows = read(FILES[form], kind="price", area="SE2").rows.rows()
    assert [(a, b, round(price, 6)) for a, b, price in rows] == WANTED


def test_an_older_export_pads_the_skipped_hour(read):
    hours = [f'"28.03.2021 0{n}:00 - 28.03.2021 0{n + 1}:00","{p}"\n' for n, p in ((1, 5), (2, ""), (3, 7))]
    rows = read('"MTU (CET)","Day-ahead Price [EUR/MWh]"\n' + "".join(hours), kind="price").rows
    assert [(a.hour, b.hour, price) for a, b, price in rows.rows()] == [(0, 1, 5), (1, 2, 7)]


def test_hours_may_turn_to_quarters_and_a_gap_stays_a_gap(read):
    times = ["00:00", "01:00", "02:00", "05:00", "06:00", "07:00", "07:15", "07:45", "08:00"]
    rows = read(
        "timestamp,price_per_mwh\n" + "".join(f"2025-09-30 {t},1\n" for t in times), kind="price"
    ).rows
    assert (rows["end_utc"] - rows["time_utc"]).dt.total_minutes().to_list() == [60] * 5 + [15] * 4


def test_a_time_may_mark_the_end_of_its_hour(read):
    text = "Hour,Spot\n2025-01-01 01:00,1\n2025-01-01 02:00,2\n"
    columns = {"timestamp": "Hour", "price_per_mwh": "Spot"}
    rows = read(
        text, kind="price", timestamp_marks="end", columns=columns, units={"price_per_mwh": "EUR/kWh"}
    ).rows
    assert [(a.hour, b.hour, price) for a, b, price in rows.rows()] == [(0, 1, 1000), (1, 2, 2000)]


@pytest.mark.parametrize(
    ("text", "area", "remedy"),
    [
        (FILES["ENTSO-E bulk"], None, "prices for GB, SE2. Set `area`"),
        (FILES["ENTSO-E bulk"], "GB", "in GBP, and the site's currency is EUR"),
        (FILES["ENTSO-E web"], "FI", "prices for SE2"),
        (FILES["Nord Pool CSV"], None, "Choose one with `area`"),
        (FILES["Nord Pool CSV"].replace("EUR", "SEK"), "SE2", "in SEK"),
        (FILES["Nord Pool JSON"][:-9], "SE2", "cut short"),
        ('{"data": []}', None, "Export the prices as CSV"),
        (FILES["plain"] + "2025-10-26T00:30Z,99\n", None, "several prices for 2025-10-26 00:30"),
        ("when,what\n2025-01-01 00:00,1\n", None, "Map timestamp and price_per_mwh"),
    ],
    ids=range(9),
)
def test_what_cannot_be_told_is_refused_with_its_remedy(read, text, area, remedy):
    with pytest.raises(RefusedError, match=remedy):
        read(text, kind="price", area=area)
