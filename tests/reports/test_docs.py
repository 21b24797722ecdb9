import json

import pytest

from rimewatch.reports.table_reference import table_reference
from tests.reports.reading import DOCS, blocks

QUERIES = blocks("sql.md", "sql")


@pytest.mark.parametrize("query", QUERIES, ids=range(1, len(QUERIES) + 1))
def test_each_question_has_an_answer_on_the_demo_fleet(demo, command, query):
    rows = json.loads(command("sql", demo, "--format", "json", query))
    assert any(isinstance(value, float) and value > 0 for row in rows for value in row.values())


def test_the_questions_on_icing_agree(demo, command):
    def total(number, *columns, **where):
        rows = json.loads(command("sql", demo, "--format", "json", QUERIES[number - 1]))
        return sum(row[name] or 0 for row in rows for name in columns if where.items() <= row.items())

    others = [total(6, "running_kwh", "stopped_kwh"), total(7, "loss_kwh"), total(10, "ours_kwh")]
    assert len(QUERIES) == 12
    assert others == pytest.approx([total(3, "icing_kwh")] * 3, abs=1)


def test_the_table_reference_is_current():
    remedy = "Run: python -m rimewatch.reports.table_reference docs/tables.md"
    assert (DOCS / "tables.md").read_text(encoding="utf-8") == table_reference(), remedy
