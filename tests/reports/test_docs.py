import json
import re
import subprocess
import sys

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
    assert len(QUERIES) == 13
    assert others == pytest.approx([total(3, "icing_kwh")] * 3, abs=1)


def test_the_table_reference_is_current():
    remedy = "Run: python -m rimewatch.reports.table_reference docs/tables.md"
    assert (DOCS / "tables.md").read_text(encoding="utf-8") == table_reference(), remedy


def test_the_manual_builds_with_no_broken_link_or_stray_page(tmp_path):
    options = ["--quiet", "--fail-on-warning", "--nitpicky", "--builder", "dummy"]
    built = subprocess.run([sys.executable, "-m", "sphinx", *options, DOCS, tmp_path], capture_output=True)
    assert built.returncode == 0, built.stderr.decode()


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_the_links_of_the_pages_outside_the_manual_lead_somewhere(name):
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", (DOCS.parent / name).read_text(encoding="utf-8"))
    assert links
    for path, anchor in links:
        assert (DOCS.parent / path).exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (DOCS.parent / path).read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", line.lower()).replace(" ", "-") for line in headings]


def test_every_file_of_the_code_that_the_manual_names_exists():
    pattern = r"`(?:pytest )?((?:rimewatch|tests|benchmarks)/[\w/.]+|\w+/[\w/]+\.py|reports/templates/[\w.]+)"
    pages = [*DOCS.glob("*.md"), DOCS.parent / "CONTRIBUTING.md"]
    named = {(p.name, path) for p in pages for path in re.findall(pattern, p.read_text(encoding="utf-8"))}
    roots = DOCS.parent, DOCS.parent / "rimewatch"
    assert len(named) > 40
    assert [each for each in sorted(named) if not any((root / each[1]).exists() for root in roots)] == []
