"""Lay out ENTSO-E's XML and Nord Pool's JSON as the tables that their web sites export."""

import json
import re
from datetime import datetime, timedelta
from xml.etree import ElementTree

from rimewatch.readers.formats.grids import SheetGrid, grid_of
from rimewatch.readers.refusal import RefusedError, cut_short

_MOST_POINTS = 10**6


def price_document(text: bytes, member: str) -> SheetGrid | None:
    """Return None for any other text."""
    try:
        if text.lstrip().startswith(b"{"):
            return _nord_pool(json.loads(text), member)
        if b"_MarketDocument" in text[:1000]:
            return _entsoe(text, member)
    except (json.JSONDecodeError, ElementTree.ParseError, RecursionError) as error:
        raise cut_short(f"it does not parse ({error})") from None
    except (KeyError, TypeError, ValueError, AttributeError):
        raise RefusedError(
            "It is not a document of day-ahead prices from ENTSO-E or Nord Pool. Export the prices as CSV."
        ) from None
    return None


def _nord_pool(document: dict, member: str) -> SheetGrid:
    head = ["Delivery Start (UTC)", "Delivery End (UTC)", "Area", f"Price ({document['currency']})"]
    rows = [
        [entry["deliveryStart"], entry["deliveryEnd"], area, price]
        for entry in document["multiAreaEntries"]
        for area, price in entry["entryPerArea"].items()
    ]
    return grid_of([head, *rows], member, "Nord Pool JSON")


def _entsoe(text: bytes, member: str) -> SheetGrid:
    if b"<!DOCTYPE" in text:
        raise ValueError
    root, rows = ElementTree.fromstring(text), list[list[str | None]]()
    if reason := root.findtext("{*}Reason/{*}text"):
        raise RefusedError(f"It holds no prices, but the answer {reason[:200]!r}. Ask for them again.")
    for series in root.iterfind("{*}TimeSeries"):
        labels = [series.findtext(f"{{*}}{name}") for name in ("in_Domain.mRID", "currency_Unit.name")]
        labels.append(series.findtext("{*}classificationSequence_AttributeInstanceComponent.position"))
        labels.append(
            "Intraday" if series.findtext("{*}contract_MarketAgreement.type") == "A07" else "Day-ahead"
        )
        for period in series.iterfind("{*}Period"):
            start, end = (
                datetime.fromisoformat(period.findtext(f"{{*}}timeInterval/{{*}}{n}", ""))
                for n in ("start", "end")
            )
            step = timedelta(
                minutes=int(re.sub(r"PT([1-9]\d*)M", r"\1", period.findtext("{*}resolution", "")))
            )
            if len(rows) + (count := (end - start) // step) > _MOST_POINTS:
                raise ValueError
            points = {
                int(p.findtext("{*}position", "")): p.find("{*}price.amount")
                for p in period.iterfind("{*}Point")
            }
            price: str | None = None
            for number in range(count):
                # This type of curve leaves out a point that repeats the one before.
                kept = price if series.findtext("{*}curveType") == "A03" else None
                price = points[number + 1].text if number + 1 in points else kept  # type: ignore[union-attr]
                rows.append([*((start + n * step).isoformat() for n in (number, number + 1)), *labels, price])
    head = [
        "Delivery Start (UTC)",
        "Delivery End (UTC)",
        "Area",
        "Currency",
        "Sequence",
        "ContractType",
        "Price",
    ]
    return grid_of([head, *rows], member, "ENTSO-E XML")
