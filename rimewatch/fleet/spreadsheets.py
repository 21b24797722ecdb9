"""Keep what people typed from being run as a formula when a CSV file is opened."""

import re

FORMULA = re.compile(r"'*(\s*[=+@-]|[\t\r])")


def as_text(cell: str) -> str:
    return f"'{cell}" if FORMULA.match(cell) else cell


def as_typed(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell
