import io

import pytest
import xlsxwriter

from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.turbine_table import all_turbines

ROWS = [
    ["Our farm"],
    ["Title", "Rated power (MW)", "Hub Height (m)", "Lat", "Make"],
    ["A", 2.05, 80, 65.1, "x"],
    ["B", 3],
]


def workbook():
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(ROWS):
            sheet.write_row(number, 0, row)
    return content.getvalue()


def text(separator, decimal, encoding):
    return "\r\n".join(
        separator.join(str(cell).replace(".", decimal) for cell in row) for row in ROWS
    ).encode(encoding)


def turbines(folder, content, written=(), **site):
    (folder / "t").write_bytes(content)
    return all_turbines(
        {"site": [{"id": "s", "turbine_table": "t"} | site], "turbine": list(written)}, folder
    )


@pytest.mark.parametrize(
    "content", [workbook(), text(",", ".", "utf-8-sig"), text(";", ",", "utf-16")], ids=range(3)
)
def test_a_turbine_overrules_the_table_and_the_table_the_defaults(tmp_path, content):
    written = [{"id": "B", "rated_power_kw": 3300}, {"id": "C", "site": "s"}]
    found = turbines(tmp_path, content, written, turbine_defaults={"rated_power_kw": 900, "hub_height_m": 60})
    assert found == [
        {"id": "B", "site": "s", "rated_power_kw": 3300, "hub_height_m": 60},
        {"id": "C", "site": "s", "rated_power_kw": 900, "hub_height_m": 60},
        {"id": "A", "site": "s", "rated_power_kw": 2050, "hub_height_m": 80, "latitude": 65.1},
    ]


def test_a_table_for_the_whole_fleet_gives_each_site_its_own(tmp_path):
    found = turbines(tmp_path, b'id,site,rated_power_kw\nA,s,"2,050"\nB,other,900\n')
    assert found == [{"id": "A", "site": "s", "rated_power_kw": 2050}]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,rated power\nA,2.3", r"line 2: the rated power is 2.3. End its heading with \(MW\)"),
        ("id,rated_power_kw\nA,high", "line 2: rated_power_kw is 'high'"),
        ("id,rated_power_kw,latitude\nA,900,7200000", "line 2: latitude is 7200000"),
        ("id,hub_height_m\nA,80", "line 2: A has no rated_power_kw"),
        ("id,rated_power_kw\nA,900\nA,800", "'A' in lines 2 and 3"),
        ("id,rated_power_kw\n,900", "line 2 names no turbine"),
        ("id,site\nA,other", "no turbine at site 's'"),
        ("a,b\n1,2", "no header"),
    ],
)
def test_a_mistake_in_the_table_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(RimewatchError, match=message):
        turbines(tmp_path, content.encode())
