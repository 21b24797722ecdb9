"""The mean and deviation of one signal by wind speed and direction (Karlsson 2013, eq. 3-7).

The source keeps every row of a bin and drops the oldest one at a time. To keep checkpoints small, a bin
here keeps sums over BLOCKS successive blocks of rows and drops the oldest block, and each cycle's rows are
trimmed as they enter. Eq. 4 lacks its square root in the source.
"""

from dataclasses import dataclass

import numpy as np

from rimewatch.models.compiling import compiled
from rimewatch.models.packing import packable
from rimewatch.models.series import Bools, Floats, Ints, or_else

BLOCKS = 4
TOP_WIND_MS = 26


@packable
@dataclass(frozen=True)
class Bins:
    """`seen`: rows ever let into each cell. `sums`: count, sum and sum of squares, by cell and block."""

    seen: Ints
    sums: Floats


@dataclass(frozen=True)
class Place:
    """Where rows fall: their nearest cell, and the cell below with the share of the way to the next."""

    known: Bools
    nearest: Ints
    below: Ints
    onward: Floats

    def mean(self, table: Floats) -> Floats:
        """Interpolate between bin centres (eq. 5-6)."""
        low, high = table[0].take(self.below), table[0].take(self.below + 1)
        return np.where(self.known, low + self.onward * (high - low), np.nan)

    def std(self, table: Floats) -> Floats:
        return table[1].take(self.nearest)


@dataclass(frozen=True)
class Grid:
    """How rows are binned. Sector 0 holds all directions, and stands in for a sector with too few rows."""

    width_ms: float
    least_rows: int
    most_rows: int
    sectors: int = 1
    trim_share: float = 0

    @property
    def shape(self) -> tuple[int, int]:
        return self.sectors + (self.sectors > 1), int(TOP_WIND_MS / self.width_ms) + 2

    @property
    def centres_ms(self) -> Floats:
        return np.arange(self.shape[1]) * self.width_ms

    def place(self, wind_ms: Floats, direction_deg: Floats | None = None) -> Place:
        known = (wind_ms >= 0) & (wind_ms < TOP_WIND_MS)
        position = np.where(known, wind_ms / self.width_ms, 0)
        below = position.astype(np.intp)
        onward = position - below
        if direction_deg is not None and self.sectors > 1:
            # The first sector is centred on north.
            sector = np.floor(direction_deg * (self.sectors / 360) + 0.5)
            sector += 1 - self.sectors * np.floor(sector / self.sectors)
            below += or_else(sector, 0).astype(np.intp) * self.shape[1]
        return Place(known, below + (onward >= 0.5), below, onward)

    def learning(self, bins: Bins | None, place: Place, values: Floats, wanted: Bools) -> Bins:
        """Return the bins with these rows added, and the oldest dropped from those that are full."""
        size = self.shape[0] * self.shape[1]
        bins = bins or Bins(np.zeros(size, np.int32), np.zeros((3, size, BLOCKS), np.float32))
        wanted = wanted & place.known & ~np.isnan(values)
        cell, values = place.nearest[wanted], values[wanted]
        in_sector = cell >= self.shape[1]
        cell, values = np.append(cell % self.shape[1], cell[in_sector]), np.append(values, values[in_sector])
        if self.trim_share and len(cell):
            kept = self._untrimmed(cell, values, size)
            cell, values = cell[kept], values[kept]
        seen, kept, added = _with_rows(bins.seen, cell, values, max(self.most_rows // BLOCKS, 1))
        return Bins(seen, (bins.sums * kept + added).astype(np.float32))

    def _untrimmed(self, cell: Ints, values: Floats, size: int) -> Bools:
        # One sort of cell, value and position as a single number; the fastest there is.
        level = (values - values.min()) * ((2**26 - 1) / max(float(np.ptp(values)), 1e-9))
        order = np.sort((cell << 26 | level.astype(np.int64)) << 21 | np.arange(len(cell))) & (2**21 - 1)
        count, ordered = np.bincount(cell, minlength=size), cell[order]
        rank = np.arange(len(cell)) - (np.cumsum(count) - count)[ordered]
        kept = np.empty(len(cell), bool)
        kept[order] = (
            np.minimum(rank, count[ordered] - 1 - rank) >= (count * self.trim_share).astype(int)[ordered]
        )
        return kept

    def table(self, bins: Bins | None, seed: Floats | None = None) -> Floats:
        """Return mean and deviation by sector and bin; unknown beyond the bins that are full enough.

        `seed` holds a mean and a deviation by bin, for use where this turbine has too few rows.
        """
        table = np.full((2, *self.shape), np.nan)
        if bins is not None:
            count, total, squares = (bins.sums.astype(float) @ np.ones(BLOCKS)).reshape(3, *self.shape)
            count = np.where(count >= max(self.least_rows, 2), count, np.nan)
            table[0] = total / count
            table[1] = np.sqrt(np.maximum(squares / count - table[0] ** 2, 0))
        overall, centres_ms = table[:, 0], self.centres_ms
        filled = ~np.isnan(overall[0])
        if filled.any():
            overall[:] = [
                np.interp(centres_ms, centres_ms[filled], each[filled], np.nan, np.nan) for each in overall
            ]
        if seed is not None:
            overall[:] = or_else(overall, seed)
        return or_else(table, overall[:, None])


@compiled
def _with_rows(seen: Ints, cells: Ints, values: Floats, block_rows: int) -> tuple[Ints, Bools, Floats]:
    """Return the new counts, the old blocks that are kept, and the sums to add to them.

    Blocks go round a ring of slots, so a new block takes the place of the oldest.
    """
    seen, kept, added = seen.copy(), np.ones((len(seen), BLOCKS), np.bool_), np.zeros((3, len(seen), BLOCKS))
    for row, cell in enumerate(cells):
        slot, is_new = seen[cell] // block_rows % BLOCKS, seen[cell] % block_rows == 0
        kept[cell, slot] &= not is_new
        for k, term in enumerate((1.0, values[row], values[row] ** 2)):
            added[k, cell, slot] = term if is_new else added[k, cell, slot] + term
        seen[cell] += 1
    return seen, kept, added
