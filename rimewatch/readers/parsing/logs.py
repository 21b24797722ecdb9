"""The entries of a status log, and their ends: given as a time, as a duration or in a row of their own."""

import re
from collections.abc import Mapping

import polars as pl

from rimewatch.readers.parsing.values import distinct, parse_text
from rimewatch.readers.refusal import RefusedError, listed

_RAISED = (
    "raised raise on set active activated activation come comes came coming in incoming start started begin "
    "occurred triggered open opened true yes 1 + alarm kommt kommend gekommen ein aktiv apparition début "
    "activada inicio alkoi päällä till på aktiveret 发生 触发 产生"
)
_CLEARED = (
    "cleared clear off reset inactive deactivated deactivation go goes gone went going out outgoing "
    "end ended stop resolved recovered restored closed false no 0 ok normal rtn geht gehend gegangen "
    "aus inaktiv disparition fin desactivada päättyi pois från av 恢复 复位 消除"
)
_NEITHER = "ack acked acknowledged quittiert acquittée kuitattu kvitterad 确认"
_WORDS: dict[str, bool | None] = {
    word: meaning
    for words, meaning in ((_RAISED, True), (_CLEARED, False), (_NEITHER, None))
    for word in words.split()
} | {"-": False}
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hrs": 3600, "hours": 3600}
_ALARM = ["turbine_id", "status"]


def _meanings(column: pl.Series, flags: Mapping[str, bool]) -> dict[str, bool | None]:
    words = _WORDS | {word.strip().casefold(): is_on for word, is_on in flags.items()}
    plain = {
        cell: cell.strip().casefold().removeprefix("alarm ") for cell in distinct(column.cast(pl.String))
    }
    plain |= {cell: cell.strip().casefold() for cell in plain if cell.strip().casefold() in words}
    return {cell: words[word] for cell, word in plain.items() if word in words}


def parse_transitions(column: pl.Series, flags: Mapping[str, bool]) -> pl.Series:
    """Return true where an alarm is raised, false where it is cleared, and null for an acknowledgement."""
    text, meanings = column.cast(pl.String), _meanings(column, flags)
    if unknown := [cell for cell in distinct(text) if cell not in meanings]:
        raise RefusedError(
            f"Column {column.name!r} holds {listed(list(map(repr, unknown)), 6)}, which may raise or "
            f'clear an alarm. Say which, as in flags = {{ "{unknown[0][:40]}" = true }} for raising.'
        )
    # A row that says neither is an entry in its own right.
    return text.replace_strict(meanings, default=True, return_dtype=pl.Boolean).fill_null(
        pl.select(pl.when(text.is_null()).then(True)).to_series()
    )


def transition_column(alarms: pl.DataFrame, others: pl.DataFrame) -> str | None:
    """Return the column that says by turns that each alarm is raised and cleared."""
    for column in others:
        words = distinct(column.cast(pl.String)) if 2 <= column.n_unique() <= 6 else []
        meanings = _meanings(column, {}) if words else {}
        if len(meanings) == len(words) and {True, False} <= set(meanings.values()):
            sides, least_share = parse_transitions(column, {}), 0.7
        elif len(words) == 2 and column.count() >= 8:
            sides, least_share = column, 0.95  # Words that we do not know must show it more clearly.
        else:
            continue
        rows = alarms.with_columns(side=sides).drop_nulls("side")
        turns = rows.select((pl.col("side") != pl.col("side").shift()).over(alarms.columns)).to_series()
        if turns.count() >= column.count() / 4 and turns.sum() >= least_share * turns.count() > 0:
            return column.name
    return None


def parse_durations(column: pl.Series) -> pl.Series:
    """Read 1:20:00 or 2 days 01:20:00, or a number in the unit that the column's name states."""
    text = parse_text(column)
    # A workbook shows a duration as a time on the last days of 1899.
    text = text.str.replace(r"^(1899-12-31|1904-01-01) ", "").str.replace(r"^1900-01-(\d\d) ", "${1} d ")
    parts = text.str.extract_groups(r"^(?:(\d+)(?: ?d[a-z]*,? ?|[. :]))?(\d+):(\d\d):(\d\d(?:\.\d+)?)$")
    days, hours, minutes, seconds = (part.cast(pl.Float64) for part in parts.struct.unnest())
    total_s = ((days.fill_null(0) * 24 + hours) * 60 + minutes) * 60 + seconds
    words = re.findall("[a-z]+", column.name.lower())
    if words and words[-1] in _SECONDS:
        number = text.str.replace(",", ".").cast(pl.Float64, strict=False)
        total_s = total_s.fill_null(number * _SECONDS[words[-1]])
    if len(unread := text.filter(text.is_not_null() & total_s.is_null())):
        raise RefusedError(
            f"Its duration {unread[0][:60]!r} cannot be read. Give hours:minutes:seconds, or end the name of "
            f"column {column.name!r} with (s), (min) or (h)."
        )
    return (total_s * 1e6).round().cast(pl.Int64, strict=False).cast(pl.Duration("us"))


def log_entries(entries: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Return a file's rows as they are stored, and warnings."""
    if "status" not in entries.columns:
        raise RefusedError("It has no column of status codes. Map status in [source.columns].")
    warnings, alike = [], [*_ALARM, "time_utc"]
    if has_ends := "timestamp_end" in entries.columns:
        if backwards := (entries["timestamp_end"] < entries["time_utc"]).sum():
            warnings.append(f"Entries that end before they start cover no time ({backwards:,} in all).")
        entries = entries.sort("timestamp_end", nulls_last=True, maintain_order=True)
    if has_transitions := "is_raised" in entries.columns:
        entries = entries.drop_nulls("is_raised")
        alike.append("is_raised")
    repeat = pl.int_range(pl.len()).over(alike)
    return entries.with_columns(repeat=repeat, ends_at_next=not (has_ends or has_transitions)), warnings


def clearing_times(rows: pl.DataFrame) -> pl.DataFrame:
    """Return turbine_id, status, time_utc and cleared_utc for each raising, given rows of any files.

    An alarm that is raised again before it is cleared has lost its end, and stays open.
    """
    raises, clears = pl.col("raises"), pl.col("clears")
    moments = (
        rows.drop_nulls("is_raised")
        .group_by(*_ALARM, "time_utc")
        .agg(raises=pl.col("is_raised").any(), clears=(~pl.col("is_raised")).any())
        .sort("time_utc")
    )
    # Both in one second leave the alarm as it was: a blip if it was off, a new start if it was on.
    is_on = pl.when(raises != clears).then(raises).forward_fill().fill_null(False).over(_ALARM)
    cleared = pl.when(clears).then("time_utc").shift(-1).over(_ALARM)
    ended = moments.with_columns(cleared_utc=pl.when(is_on).then(cleared).otherwise("time_utc"))
    return ended.filter(raises).select(*_ALARM, "time_utc", "cleared_utc")


def with_clearing_times(rows: pl.DataFrame, cleared: pl.DataFrame) -> pl.DataFrame:
    """Drop the rows that clear alarms, and make their times the ends of the rows that raised them."""
    entries = rows.filter(pl.col("is_raised").fill_null(True))
    joined = entries.join(cleared, on=[*_ALARM, "time_utc"], how="left", maintain_order="left")
    ends = [name for name in ("timestamp_end", "cleared_utc") if name in joined.columns]
    return joined.with_columns(timestamp_end=pl.coalesce(ends)).drop("cleared_utc")
