"""The embedded history store: what a sample costs in time and on disk, and how reading scales.

Run with `python -m benchmarks.history`. Set TMPDIR to measure another disk.
"""

import asyncio
import contextlib
import json
import random
import statistics
import tempfile
from pathlib import Path
from time import perf_counter, process_time, time

from opcbridge.devices.known.reading import Reading
from opcbridge.maps.status import Status
from opcbridge.site.bridge import Bridge
from opcbridge.site.loader import load_site
from opcbridge.store.history.batch import SECOND, Batch
from opcbridge.store.history.filing import Archive
from opcbridge.store.history.reading import Reader
from opcbridge.store.history.settings import Settings

DEVICES, POINTS, RATE = 50, 100, 50_000
DAY = 86400 * SECOND
POLL = 10 * SECOND
ORIGIN = 1_767_225_600 * SECOND


def run() -> dict:
    results = {}
    with _folder() as folder:
        results["at_50000_a_second"] = asyncio.run(_record(folder, seconds=20, paced=True))
    with _folder() as folder:
        results["flat_out"] = asyncio.run(_record(folder, seconds=40, paced=False))
    with _folder() as folder:
        results["trickle"] = _trickle(folder)
    with _folder() as small, _folder() as large:
        results["one_points_day"] = _read_a_day(small, large)
    return results


@contextlib.contextmanager
def _folder():
    with tempfile.TemporaryDirectory(prefix="opcbridge-history-") as name:
        yield Path(name)


def _bytes_on_disk(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("history*"))


def _site(folder: Path) -> Path:
    points = "".join(f"  P{n}: {{register: {n + 1}, scale: 0.1}}\n" for n in range(POINTS))
    (folder / "map.yaml").write_text(f"manufacturer: Example\nmodel: Load\nfirst_register: 1\npoints:\n{points}")
    devices = "".join(f"      D{n}: {{map: map.yaml, unit: {n + 1}}}\n" for n in range(DEVICES))
    (folder / "site.yaml").write_text(f"buses:\n  Line:\n    tcp: 127.0.0.1:502\n    devices:\n{devices}")
    return folder / "site.yaml"


async def _record(folder: Path, seconds: int, paced: bool) -> dict:
    """`seconds` worth of changes, from the devices' announcements to the archive. Polling is never started."""
    rounds, making = seconds * RATE // (DEVICES * POINTS), 0.0
    values = [n / 10 for n in random.Random(1).choices(range(1000), k=POINTS + rounds)]
    async with Bridge(load_site(_site(folder))) as bridge:
        devices, began, cpu = list(bridge.devices.values()), perf_counter(), process_time()
        points = list(devices[0].map.served.values())
        for turn in range(rounds):
            for device in devices:
                start, now = process_time(), time()
                changes = [(point, Reading(values[turn + n], Status.Good, now)) for n, point in enumerate(points)]
                making += process_time() - start
                device.announce(changes)
            await asyncio.sleep(max(0, began + (turn + 1) * seconds / rounds - perf_counter()) if paced else 0)
        fed = perf_counter()
        while not (await bridge.history.catch_up()).complete:
            assert not bridge.history.store.fault, bridge.history.store.fault
        took, cpu = perf_counter() - began, process_time() - cpu - making
        counted = "SELECT count(*) FROM samples WHERE typeof(value) = 'real'"
        ((stored,),) = await bridge.history.read(lambda reader: reader.sql.run(counted))
    assert stored == rounds * DEVICES * POINTS, stored
    return {
        "samples": stored,
        "samples_per_second": round(stored / (fed - began if paced else took)),
        "seconds_until_all_were_filed": round(began + took - fed, 2),
        "cpu_us_per_sample": round(cpu / stored * 1e6, 2),
        "bytes_per_sample": round(_bytes_on_disk(folder) / stored, 1),
    }


def _fill(folder: Path, points: int, polls: int, polls_at_once: int) -> Settings:
    """Points that change at every poll, filed as a bridge would file them."""
    settings, chance = Settings(folder, 1e9, 10**12), random.Random(1)
    paths, values = [f"P{n}" for n in range(points)], [n / 10 for n in range(1000)]
    with contextlib.closing(Archive(settings.connect(""), "")) as archive:
        for number, first in enumerate(range(0, polls, polls_at_once), 1):
            times, flat = [ORIGIN + poll * POLL for poll in range(first, min(first + polls_at_once, polls))], []
            for stamp in times:
                for path, value in zip(paths, chance.choices(values, k=points), strict=True):
                    flat += path, stamp, 0, value
            archive.add_batches([Batch("run", number, times[0], times[-1], {"D": flat}, [], [])])
    return settings


def _trickle(folder: Path) -> dict:
    """A small plant's five hours: three samples of each point in each transaction."""
    points, polls = 200, 1800
    _fill(folder, points, polls, 3)
    return {"samples": points * polls, "bytes_per_sample": round(_bytes_on_disk(folder) / (points * polls), 1)}


def _read_a_day(small: Path, large: Path) -> dict:
    archives = {"1_million": _fill(small, 25, 40_000, 360), "10_million": _fill(large, 40, 250_000, 3600)}
    seconds: dict[str, list[float]] = {name: [] for name in archives}
    for point in range(21):
        for name, settings in archives.items():
            with contextlib.closing(settings.connect()) as sql:
                began = perf_counter()
                day = list(Reader(sql, "").track("D", f"P{point}").samples(ORIGIN + 2 * DAY, ORIGIN + 3 * DAY - 1))
                seconds[name].append(perf_counter() - began)
            assert len(day) == DAY // POLL
    medians = {f"ms_from_{name}": round(statistics.median(each) * 1e3, 2) for name, each in seconds.items()}
    return {"samples": DAY // POLL, **medians}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
