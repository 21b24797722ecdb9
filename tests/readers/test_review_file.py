import threading
from datetime import UTC, datetime

import pytest

from rimewatch.fleet.config import check_fleet
from rimewatch.readers.refusal import RefusedError
from rimewatch.readers.reviews.appending import append_reviews
from rimewatch.readers.reviews.review_file import Review, read_reviews

TURBINES = [{"id": name, "site": "s", "rated_power_kw": 2000} for name in ("T1", "007")]
FLEET = check_fleet({"site": [{"id": "s"}], "turbine": TURBINES}, "test")
START, END = datetime(2025, 1, 13, 6, tzinfo=UTC), datetime(2025, 1, 14, tzinfo=UTC)
HEAD = "turbine_id,start_utc,end_utc,cause,comment\n"
ROW = "T1,2025-01-13 06:00,2025-01-14 00:00,icing,Jää\n"
SAVED = {
    "plain": (HEAD + ROW).encode(),
    "no line ending": (HEAD + ROW).strip().encode(),
    "Excel in Finland": (
        "Turbine ID;Start UTC;End UTC;Cause;Comment;;\r\n"
        "t1;13.1.2025 6.00;14.1.2025;Icing ;Jää;;\r\n;;;;;;\r\n"
    ).encode("cp1252"),
    "Unicode text": (HEAD + ROW).replace(",", "\t").encode("utf-16"),
    "with a title": (
        "\ufeffOur reviews\n\nnote,comment,cause,end_utc,start_utc,turbine_id\n"
        'x,"Jää",ICING,1/14/2025 2:00 AM +02:00,1/13/2025 6:00 AM,T1\n'
    ).encode(),
}


def read(folder, content):
    (folder / "reviews.csv").write_bytes(content)
    return read_reviews(folder, FLEET)


def said(review):
    return review.turbine_id, review.start_utc, review.end_utc, review.cause, review.comment


@pytest.mark.parametrize("form", SAVED)
def test_the_file_is_read_and_added_to_however_it_was_saved(tmp_path, form):
    assert [said(each) for each in read(tmp_path, SAVED[form]).reviews] == [
        ("T1", START, END, "icing", "Jää")
    ]
    comment = '=1+1; "så",\n# second line'
    for _ in range(2):
        review_id = append_reviews(
            tmp_path, FLEET, [Review("007", START, END, "none", comment=comment)], "@Åsa"
        )
    found = read_reviews(tmp_path, FLEET)
    assert (tmp_path / "reviews.csv").read_bytes().startswith(SAVED[form])
    assert (found.problems, len(found.reviews)) == ((), 3)
    assert said(found.reviews[2]) == ("007", START, END, "none", comment)
    assert (found.reviews[2].author, found.reviews[2].review_id) == ("@Åsa", review_id)


def test_no_cell_is_saved_as_a_formula(tmp_path):
    append_reviews(tmp_path, FLEET, [Review("T1", START, END, comment="=cmd()")], "+x")
    assert ",'=cmd(),'+x," in (tmp_path / "reviews.csv").read_text()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("T9,2025-01-13 06:00,2025-01-14 00:00,icing,", "no turbine 'T9'"),
        ("T1,soon,2025-01-14 00:00,icing,", "start_utc 'soon' is no time"),
        ("T1,2025-01-13 06:00", "end_utc '' is empty"),
        ("T1,2025-01-15 06:00,2025-01-14 00:00,icing,", "end is not after its start"),
        ("T1,02/03/2025 06:00,02/03/2025 09:00,icing,", "day-first or month-first"),
        ("T1,2025-01-13 06:00,2025-01-14 00:00,snow,", "cause is 'snow'"),
        ("T1,2025-01-13 06:00,2025-01-14 00:00,,", "says nothing"),
        ("T1,2025-01-13 06:00,2025-01-14 00:00,icing,thick, white", "more cells"),
        ('T1,2025-01-13 06:00,2025-01-14 00:00,icing,"thick', "quotation mark"),
    ],
)
def test_a_bad_row_is_told_by_its_line_and_the_others_stand(tmp_path, row, cause):
    found = read(tmp_path, f"{HEAD}{ROW}\n{row}\n{ROW}".encode())
    (problem,) = found.problems
    assert problem.startswith("reviews.csv, line 4,") and cause in problem
    assert [review.line for review in found.reviews] == [2, 5]


def test_a_spreadsheet_that_drops_the_zeros_of_an_id_still_names_the_turbine(tmp_path):
    assert read(tmp_path, (HEAD + ROW.replace("T1", "7")).encode()).reviews[0].turbine_id == "007"


def test_a_file_with_no_header_is_refused_and_not_added_to(tmp_path):
    with pytest.raises(RefusedError, match=r"reviews\.csv: It has no header"):
        read(tmp_path, ROW.encode())
    with pytest.raises(RefusedError):
        append_reviews(tmp_path, FLEET, [Review("T1", START, END, "icing")], None)
    assert (tmp_path / "reviews.csv").read_bytes() == ROW.encode()


def test_a_letter_that_the_files_code_page_lacks_is_refused(tmp_path):
    read(tmp_path, SAVED["Excel in Finland"])
    with pytest.raises(RefusedError, match="Save it as UTF-8"):
        append_reviews(tmp_path, FLEET, [Review("T1", START, END, "icing")], "冰")


def test_undoing_an_undoing_brings_the_review_back(tmp_path):
    last = append_reviews(tmp_path, FLEET, [Review("T1", START, END, "icing")], None)
    for is_undone in (True, False, True):
        last = append_reviews(tmp_path, FLEET, [Review("T1", START, END, undoes=last)], None)
        assert read_reviews(tmp_path, FLEET).reviews[0].is_undone is is_undone


def test_people_who_save_at_once_into_a_new_file_lose_nothing(tmp_path):
    def save(name):
        for number in range(5):
            append_reviews(tmp_path, FLEET, [Review("T1", START, END, comment=f"{name} {number}")], name)

    people = [threading.Thread(target=save, args=[name]) for name in "abcd"]
    [person.start() for person in people]
    [person.join() for person in people]
    assert len({review.comment for review in read_reviews(tmp_path, FLEET).reviews}) == 20
    assert (tmp_path / "reviews.csv").read_text().count("turbine_id") == 1
