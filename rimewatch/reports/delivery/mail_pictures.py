"""The summary's two plots as PNG, since mail clients draw neither SVG nor patterns."""

import io
import warnings
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rimewatch.reports.figures.site_day import Stretch
from rimewatch.reports.figures.waterfall import Bar
from rimewatch.reports.wording import one_line

WIDTH_IN, DPI = 5.2, 200
INK = "#1c2630"
# Fill, hatch and the colour of the hatch, as in style.css.
_MARKS = {
    "icing": ("#1b6cb0", None, None),
    "underperformance": ("#e5a93c", "//////", "#8a5a00"),
    "downtime": ("#3d454d", "|||||", "#c3c9cf"),
    "curtailment": ("#a9cdb9", ".....", "#2c6147"),
    "normal": ("#e2e8ed", None, None),
    "unpriced": ("#ffffff", "-----", "#a9b3bc"),
    "nodata": ("#ffffff", "xxxx", "#c97c6d"),
    "residual": ("#b9c2ca", None, None),
    "expected": ("#8794a0", None, None),
    "produced": ("#8794a0", None, None),
}


def waterfall_png(bars: list[Bar]) -> bytes:
    figure, axes = _rows([bar.label for bar in bars], row_in=0.25, right_in=0.85, below_in=0.05)
    for row, bar in enumerate(bars):
        axes.barh(row, bar.right - bar.left, 0.66, bar.left, **_style(bar.mark))
        if bar.is_cut:
            for x in (0.04, 0.06):
                axes.plot([x, x + 0.02], [row + 0.4, row - 0.4], color="white", linewidth=1.5)
        axes.text(1.27, row, bar.text, ha="right", va="center", size=9, color=INK)
    axes.set(xlim=(0, 1), xticks=[])
    return _png(figure)


def cause_map_png(rows: list[tuple[str, list[Stretch]]], names: dict[str, str]) -> bytes:
    figure, axes = _rows([name for name, _ in rows], row_in=0.2, right_in=0.25, below_in=0.7)
    for row, (_, stretches) in enumerate(rows):
        spans: dict[str, list[tuple[float, float]]] = {"nodata": [(0, 24)]}
        for state, start_h, end_h in stretches:
            spans.setdefault(state, []).append((start_h, end_h - start_h))
        for state, pieces in spans.items():
            axes.broken_barh(pieces, (row - 0.4, 0.8), **_style(state))
    axes.set_xlim(0, 24)
    axes.set_xticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
    keys = [Patch(label=name, **_style(mark)) for mark, name in names.items()]
    figure.legend(handles=keys, loc="lower center", ncols=4, frameon=False, fontsize=8, columnspacing=1)
    return _png(figure)


def _rows(labels: list[str], row_in: float, right_in: float, below_in: float) -> tuple[Figure, Axes]:
    left_in, height_in = 1.3, len(labels) * row_in + below_in
    figure = Figure((WIDTH_IN, height_in), DPI)
    width = 1 - (left_in + right_in) / WIDTH_IN
    axes = figure.add_axes((left_in / WIDTH_IN, below_in / height_in, width, 1 - below_in / height_in))
    for row, label in enumerate(map(one_line, labels)):
        text = label if len(label) <= 17 else f"…{label[-16:]}"
        place = axes.get_yaxis_transform()
        axes.text(
            -0.02, row, text, transform=place, ha="right", va="center", size=9, color=INK, parse_math=False
        )
    axes.set(ylim=(len(labels) - 0.5, -0.5), yticks=[], frame_on=False)
    axes.tick_params(length=0, labelsize=8, colors=INK)
    return figure, axes


def _style(mark: str) -> dict[str, Any]:
    fill, hatch, lines = _MARKS[mark]
    return {"facecolor": fill, "hatch": hatch, "edgecolor": lines or fill, "linewidth": 0}


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # A name in a script that the font lacks is still given in the mail's text.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png")
    return buffer.getvalue()
