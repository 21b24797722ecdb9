"""Make a fleet folder: from the template, or with a fleet.toml drafted from samples."""

import glob
import json
import os
import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any

from rimewatch.exports.drafting.file_names import covering_glob
from rimewatch.exports.drafting.sources import Draft, Part, draft_source, parts_of
from rimewatch.exports.drafting.tables import UnknownNamesError
from rimewatch.exports.inbox import is_litter
from rimewatch.exports.refusal import RefusedError, StillWritingError, listed
from rimewatch.exports.states import state_of
from rimewatch.fleet.errors import RimewatchError
from rimewatch.fleet.signals import REQUIRED_SIGNALS

_UNKNOWN_RATED_KW = 2000
_LONGEST_STEP = timedelta(minutes=11)
_MOST_CODES_SHOWN = 300


@dataclass
class Drafted:
    """A fleet.toml, the samples to copy to each inbox path, and what the user should look at."""

    text: str
    copies: dict[str, Path] = field(default_factory=dict)
    to_do: list[str] = field(default_factory=list)


def template() -> Drafted:
    return Drafted((files(__package__) / "template.toml").read_text(encoding="utf-8"))


def write_folder(folder: Path, drafted: Drafted) -> None:
    for kind in () if drafted.to_do else ("scada", "ice_sensor", "status", "met"):
        (folder / "inbox" / kind).mkdir(parents=True, exist_ok=True)
    for name, sample in drafted.copies.items():
        target = folder / name
        if target.exists():
            raise RimewatchError(f"{target} already exists. Give it as the sample, or choose another folder.")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(sample, target)
        # The later file wins a conflict, so a copy keeps its time.
        os.utime(target, ns=(sample.stat().st_atime_ns, sample.stat().st_mtime_ns))
    (folder / "fleet.toml").write_text(drafted.text, encoding="utf-8")


def draft_fleet(
    folder: Path, given: Sequence[Path], progress: Callable[[str], None] = lambda _: None
) -> Drafted:
    """Draft fleet.toml. Samples inside the folder are read where they lie; others go to its inbox."""
    folder = folder.resolve()
    drafted = Drafted("")
    groups: list[tuple[list[Part], bool, list[Path]]] = []
    unknown: list[tuple[Path, list[str]]] = []
    samples = _expand(given)
    for path in samples:
        progress(f"looking at {path.name}")
        try:
            parts, is_inside = parts_of(path), path.is_relative_to(folder)
        except (RefusedError, StillWritingError) as error:
            drafted.to_do.append(f"{path.name} is left out. {error}")
            if isinstance(error, UnknownNamesError) and all(names != error.names for _, names in unknown):
                unknown.append((path, error.names))
            continue
        group = next((group for group in groups if group[:2] == (parts, is_inside)), None)
        if group is None:
            groups.append((parts, is_inside, [path]))
            continue
        group[2].append(path)
        for known, part in zip(group[0], parts, strict=True):
            known.members += part.members
            known.sheets += part.sheets
    if not groups and not unknown:
        raise RimewatchError("No sample holds a table that can be read.\n" + "\n".join(drafted.to_do))

    inside = [str(path.relative_to(folder)) for path in samples if path.is_relative_to(folder)]
    drafts = []
    for parts, is_inside, paths in groups:
        for pattern, named in _place(folder, paths, inside) if is_inside else _copy(parts, paths, drafted):
            progress(f"reading {pattern}")
            drafts += [draft_source(part, parts, named, pattern) for part in parts]
    for draft in [
        d for d in drafts if d.settings["kind"] == "scada" and (d.step or _LONGEST_STEP) > _LONGEST_STEP
    ]:
        drafted.to_do.append(f"{draft.settings['files']} is left out: its rows are over 10 minutes apart.")
        drafts.remove(draft)
    site = re.sub(r"[^\w-]+", "-", folder.name).strip("-") or "site"
    drafted.text = _fleet_text(site, drafts, drafted.to_do) + "".join(
        _blank_source(site, *u) for u in unknown
    )
    return drafted


def _expand(given: Sequence[Path]) -> list[Path]:
    samples = []
    for path in given:
        if not path.exists():
            raise RimewatchError(
                f"{path} does not exist. Give sample files, or folders of them, after --from."
            )
        root = path.resolve() if path.is_dir() else path.absolute().parent.resolve() / path.name
        found = [p for p in sorted(root.rglob("*")) if not is_litter(str(p.relative_to(root)))]
        samples += [p for p in found if p.is_file()] if path.is_dir() else [root]
    return [path for path in dict.fromkeys(samples) if path.name != "fleet.toml"]


def _place(folder: Path, paths: list[Path], inside: list[str]) -> list[tuple[str, dict[str, Path]]]:
    named = {str(path.relative_to(folder)): path for path in paths}
    if pattern := covering_glob(list(named), [name for name in inside if name not in named]):
        return [(pattern, named)]
    return [(glob.escape(name), {name: path}) for name, path in named.items()]


def _copy(parts: list[Part], paths: list[Path], drafted: Drafted) -> list[tuple[str, dict[str, Path]]]:
    taken = {name.split("/")[1] for name in drafted.copies}
    kind = parts[0].layout.kind
    inbox = next(
        name for name in (kind, *(f"{kind}-{n}" for n in range(2, len(taken) + 3))) if name not in taken
    )
    root = Path(os.path.commonpath([path.parent for path in paths]))
    named = {f"inbox/{inbox}/{path.relative_to(root)}": path for path in paths}
    drafted.copies |= named
    return [(f"inbox/{inbox}/{'*' if all(path.parent == root for path in paths) else '**/*'}", named)]


def _fleet_text(site: str, drafts: list[Draft], to_do: list[str]) -> str:
    needs_zone = not all(draft.has_zone for draft in drafts)
    zone = "GUESS: sets the site's days" + (", and the samples' times, which carry no offset" * needs_zone)
    to_do.append(
        "Set the site's elevation_m and timezone." + " The samples do not tell their zone." * needs_zone
    )
    steps = sorted({draft.step for draft in drafts if draft.step and draft.settings["kind"] == "scada"})
    period = f"the samples are {' and '.join(map(_duration, steps))} apart" if steps else "1, 5 or 10"
    lines = [
        "# Drafted from sample files. Look at each GUESS, then: rimewatch check .",
        "",
        "[[site]]",
        _line("id", site),
        _line("timezone", "UTC", zone),
        _line("elevation_m", 0, "GUESS"),
        _line("period_minutes", 10, period),
    ]
    turbines = sorted({name for draft in drafts for name in draft.turbines})
    for turbine in turbines:
        top_kw = max(draft.top_power_kw.get(turbine, 0) for draft in drafts)
        grain = 50 if top_kw > 500 else 5
        rated = min(max(round(top_kw / grain) * grain, grain), 50_000) if top_kw > 0 else _UNKNOWN_RATED_KW
        why = "from the highest power in the samples" if top_kw > 0 else "the samples show no power"
        lines += ["", "[[turbine]]", _line("id", turbine), _line("site", site)]
        lines.append(_line("rated_power_kw", rated, f"GUESS: {why}"))
    if turbines:
        to_do.append(f"Confirm rated_power_kw, which is a guess, for {listed(turbines)}.")
    mapped = {name for d in drafts if d.settings["kind"] == "scada" for name in d.settings["columns"]}
    if lacking := [name for name in REQUIRED_SIGNALS if name not in mapped]:
        to_do.append(f"Ice detection needs SCADA with {', '.join(lacking)}. No such column was recognised.")
    for draft in drafts:
        lines += _source_lines(site, draft)
        files = draft.settings["files"]
        to_do += [f"{files}: {key} is a guess; {why}." for key, why in draft.guessed.items()]
        to_do += [
            f"{files}: set {key} = {_value(value)} ({why})." for key, (value, why) in draft.asked.items()
        ]
        to_do += draft.problems[:5]
        if any(state_of(None, code) is None for code in draft.codes):
            to_do.append(f"{files}: map the status codes that matter under [source.states].")
    return "\n".join(lines) + "\n"


def _source_lines(site: str, draft: Draft) -> list[str]:
    settings = draft.settings | {"site": site}
    guesses = {key: f"GUESS: {why}" for key, why in draft.guessed.items()}
    lines = ["", "[[source]]"]
    lines += [
        _line(key, value, guesses.get(key)) for key, value in settings.items() if not isinstance(value, dict)
    ]
    lines += [f"# {_line(key, value, why)}" for key, (value, why) in draft.asked.items()]
    if draft.may_mark_end:
        lines.append(f"# {_line('timestamp_marks', 'end', 'if a row is stamped at the end of its interval')}")
    for table in ("columns", "units"):
        if settings.get(table):
            lines += ["", f"[source.{table}]"]
            lines += [
                _line(key, value, guesses.get(f"{table}.{key}")) for key, value in settings[table].items()
            ]
        if table == "columns" and draft.unmapped and settings["kind"] == "scada":
            lines.append(_comment(f"Not read: {listed(draft.unmapped, 20)}"))
    codes = sorted((code for code in draft.codes if state_of(None, code) is None), key=lambda c: (len(c), c))
    if codes:
        lines += [
            "",
            "[source.states]",
            "# Put the codes below in lists named running, icing, fault, maintenance,",
        ]
        lines.append('# curtailment or heating, as in: icing = [6540, "Ice on blades"]')
        lines += [_comment(f"  {code}  {draft.codes[code] or ''}") for code in codes[:_MOST_CODES_SHOWN]]
    return lines


def _blank_source(site: str, path: Path, names: list[str]) -> str:
    lines = ["", _comment(f"No signal was recognised in {path.name}. Its columns: {listed(names, 200)}")]
    settings = {"kind": "scada", "site": site, "files": "inbox/scada/*"}
    lines += ["# [[source]]", *(f"# {_line(*item)}" for item in settings.items()), "# [source.columns]"]
    lines += [f"# {_line(name, '')}" for name in ("timestamp", "turbine_id", *REQUIRED_SIGNALS)]
    return "\n".join(lines) + "\n"


def _line(key: str, value: Any, remark: str | None = None) -> str:
    return f"{key} = {_value(value)}" + (f"  # {remark}" if remark else "")


def _value(value: Any) -> str:
    # Text, numbers, booleans and lists are written alike in JSON and TOML.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text).rstrip()


def _duration(step: timedelta) -> str:
    seconds = step.total_seconds()
    return f"{seconds / 60:g} min" if seconds >= 60 else f"{seconds:g} s"
