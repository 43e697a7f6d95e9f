"""Run many realisations on a pool, to the same bits however the run is shared or interrupted."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from backforce.arrays import Array
from backforce.errors import InputError
from backforce.limits import require_memory
from backforce.parallel.monitor import Monitor
from backforce.parallel.pool import Pool, SerialPool, Team
from backforce.parallel.tree_sum import RowList, TreeSum, aligned_length

MOST_REALISATIONS = 10**9

# `work(start, stop)`, or `work(start, stop, team)` if a team size is given.
Rows = Callable[..., Array]
Totals = TreeSum | RowList


@dataclass(frozen=True)
class Campaign:
    """`resumed` realisations came from a checkpoint; the others took `seconds` in this run."""

    values: Array
    resumed: int
    seconds: float


def summed(
    work: Rows,
    count: int,
    *,
    grain: int = 1,
    pool: Pool | None = None,
    watch: Monitor | None = None,
    team_size: int | None = None,
) -> Campaign:
    """The sum over `count` realisations of the rows that `work(start, stop)` returns.

    `work` returns one float64 row for each realisation from `start` to `stop`, at most `grain` of
    them. A row must depend on its index alone, not on the rows computed with it. With a
    `team_size`, the call is `work(start, stop, team)` on each rank of a team.
    """
    return _run(_Chunk(work, grain, TreeSum, team_size), count, pool, watch)


def collected(
    work: Rows,
    count: int,
    *,
    grain: int = 1,
    pool: Pool | None = None,
    watch: Monitor | None = None,
    team_size: int | None = None,
) -> Campaign:
    """Like `summed`, but the values are all the rows, in order."""
    return _run(_Chunk(work, grain, RowList, team_size), count, pool, watch)


@dataclass(frozen=True)
class _Chunk:
    """Computes a range of realisations, and reduces them where they were computed."""

    work: Rows
    grain: int
    totals: type[Totals]
    team_size: int | None

    def __call__(self, span: range, team: Team) -> tuple[Any, int, float]:
        began = time.perf_counter()
        totals = self.totals()
        extra = () if self.team_size is None else (team,)
        for start in span[:: self.grain]:
            stop = min(start + self.grain, span.stop)
            rows = self.work(start, stop, *extra)
            if team.rank > 0:
                continue
            if len(rows) != stop - start:
                raise ValueError(f"work({start}, {stop}) returned {len(rows)} rows")
            totals.add_rows(start, np.asarray(rows, dtype=np.float64))
        return totals, len(span), time.perf_counter() - began


class _Pace:
    """Cuts the realisations still to do into chunks, sized by the time that earlier ones took."""

    def __init__(self, gaps: list[range], grain: int, teams: int) -> None:
        self._gaps = gaps
        self._teams = teams
        self._left = sum(map(len, gaps))
        self._grain = grain
        while self._grain > 1 and self._left <= self._grain * teams // 2:
            self._grain //= 2  # Smaller pieces are better than idle ranks.
        self._grains = 1
        self._seconds = chunk_seconds(teams)

    def record(self, realisations: int, seconds: float) -> None:
        grains = max(realisations // self._grain, 1)
        self._grains = max(1, int(min(4 * grains, grains * self._seconds / max(seconds, 1e-9))))

    def chunks(self) -> Iterator[range]:
        grain = self._grain
        for gap in self._gaps:
            start = gap.start
            while start < gap.stop:
                # Chunks shrink towards the end, so that all ranks finish together.
                most = max(1, min(self._grains, self._left // (4 * self._teams * grain)))
                grains = 1 if start % grain else aligned_length(start // grain, most)
                stop = min((start // grain + grains) * grain, gap.stop)
                self._left -= stop - start
                yield range(start, stop)
                start = stop


def chunk_seconds(teams: int) -> float:
    """The longest that a chunk should take, so that rank 0 gets at most 200 answers a second."""
    return max(0.5, teams / 100)


def _run(chunk: _Chunk, count: int, pool: Pool | None, watch: Monitor | None) -> Campaign:
    if not 1 <= count <= MOST_REALISATIONS:
        raise InputError(f"{count} realisations cannot be run; give 1 to {MOST_REALISATIONS:.0e}")
    if chunk.grain < 1:
        raise InputError(f"grain is {chunk.grain}; give 1 or more")
    began = time.perf_counter()
    pool = pool or SerialPool()
    waiting = watch.poll if watch else None
    watch = watch or Monitor()
    totals = chunk.totals()
    if (state := watch.restore()) is not None:
        totals.restore(state)
    done = resumed = sum(map(len, totals.spans()))
    team_size = min(chunk.team_size or 1, pool.size)
    pace = _Pace(_gaps(totals.spans(), count), chunk.grain, pool.size // team_size)
    watch.update(done, count, totals.state)
    answers = pool.team_map(chunk, pace.chunks(), team_size, waiting=waiting, ordered=False)
    for part, realisations, seconds in answers:
        if done == resumed and isinstance(part, RowList):
            _require_room_for_rows(part.values().nbytes // realisations, count)
        totals.absorb(part)
        pace.record(realisations, seconds)
        done += realisations
        watch.update(done, count, totals.state)
    watch.finish(totals.state())
    return Campaign(totals.values(), resumed, time.perf_counter() - began)


def _gaps(finished: list[range], count: int) -> list[range]:
    if finished and finished[-1].stop > count:
        raise InputError(
            f"the checkpoint reaches realisation {finished[-1].stop}, beyond the {count} asked "
            "for; --resume can only extend a campaign, so ask for more or start afresh with --force"
        )
    starts = [0, *(span.stop for span in finished)]
    stops = [*(span.start for span in finished), count]
    return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]


def _require_room_for_rows(row_bytes: int, count: int) -> None:
    copies = 4  # The rows, the final state, its image as a file, and the values returned.
    what = f"keeping the results of {count} realisations"
    require_memory(copies * row_bytes * count, what, "ask for fewer", ranks=1)
