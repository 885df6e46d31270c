"""Diagnostics, and whose fault a silence is."""

from opcbridge.devices import bus_equipment
from opcbridge.maps.status import Status
from tests.devices.bench import all_read, becomes, row
from tests.support.fake_line import FakeUnit, answer, exception, unheard
from tests.support.plant import reading
from tests.support.waiting import eventually

ONLINE, SILENT = "Diagnostics.Online", "Diagnostics.NotAnswering"


async def three(bench_on, **periods):
    """Only the first is polled again by itself."""
    bench = await bench_on(*(FakeUnit({0: 7}) for _ in range(3)), timeout=0.03)
    devices = [await bench.ready(row(1), unit=unit, **(periods if unit == 1 else {})) for unit in (1, 2, 3)]
    await becomes(bench.segment, ONLINE, True)
    return bench, devices


def blamed(bench):
    return [unit for unit in (1, 2, 3) if any(seen.value for seen in bench.seen[f"D{unit}.{SILENT}"])]


async def test_counts_agree_with_the_line(bench_on):
    bench = await bench_on(FakeUnit({0: 7, 1: 7}), timeout=0.1)
    # The second answer is to the read of another length that follows a miss.
    for fault in (answer, unheard, answer, exception(4)):
        bench.line.inject(fault)
    device = await bench.ready(row(1))
    counts = [reading(device, f"Diagnostics.{name}").value for name in ("Requests", "Misses", "Exceptions", "Online")]
    assert counts == [len(bench.line.heard), 1, 1, True]
    assert "exception 4" in reading(device, "Diagnostics.LastError").value
    shared = [reading(bench.segment, f"Diagnostics.{name}").value for name in ("Requests", "Misses", "Connections")]
    assert shared == [len(bench.line.heard), 1, 1]


async def test_the_round_trip_is_measured(bench_on):
    bench = await bench_on(FakeUnit({0: 7}), timeout=5)
    bench.line.usual = lambda turn: turn.line.later(0.03, answer, turn)
    device = await bench.ready(row(1))
    assert reading(bench.segment, "Diagnostics.RoundTrip").value == reading(device, "Diagnostics.RoundTrip").value >= 29


async def test_one_silent_device_is_blamed_without_waiting_for_its_neighbours_polls(bench_on):
    bench, (device, *_) = await three(bench_on, live=0.02)
    bench.line.units[1].alive = False
    await becomes(device, SILENT, True)
    assert (blamed(bench), reading(bench.segment, ONLINE).value) == ([1], True)
    bench.line.units[1].alive = True
    await becomes(device, SILENT, False)


async def test_a_cut_cable_is_one_fault_of_the_bus_and_none_of_its_devices(bench_on):
    bench, devices = await three(bench_on, live=0.02)
    bench.line.usual = unheard
    await becomes(bench.segment, ONLINE, False)
    assert reading(bench.segment, "Diagnostics.LastError").value == "no device on the bus answers"
    bench.line.usual = answer
    for device in devices:
        await all_read(device)
    await becomes(bench.segment, ONLINE, True)
    assert blamed(bench) == []


async def test_a_lost_link_is_one_fault_of_the_bus_and_a_device_that_does_not_return_is_then_blamed(bench_on):
    bench, devices = await three(bench_on)
    bench.line.unplug()
    await becomes(bench.segment, ONLINE, False)
    assert "cannot connect" in reading(bench.segment, "Diagnostics.LastError").value
    bench.line.units[2].alive = False
    await bench.line.plug_in()
    await becomes(devices[1], SILENT, True)
    assert blamed(bench) == [2]


async def test_a_full_bus_slows_evenly_and_says_so_once(bench_on, monkeypatch, caplog):
    monkeypatch.setattr(bus_equipment, "_WINDOW", 0.5)
    monkeypatch.setattr(bus_equipment, "_FULL", 50)
    bench = await bench_on(*(FakeUnit({0: 7}) for _ in range(4)), timeout=5)
    bench.line.usual = lambda turn: turn.line.later(0.01, answer, turn)
    devices = [bench.add(row(1), unit=unit, live=0.01) for unit in range(1, 5)]
    await becomes(bench.segment, "Diagnostics.Overloaded", True)
    await bench.polls(0, 5)
    counts = [device.unit.requests for device in devices]
    assert max(counts) - min(counts) <= 2
    assert all(reading(device, "Diagnostics.Overruns").value and reading(device, "P0").good for device in devices)
    for device in devices:
        await bench.remove(device)
    await becomes(bench.segment, "Diagnostics.Overloaded", False)
    assert caplog.text.count("it is full") == 1


async def test_idle_and_dead_devices_are_no_stall(bench_on):
    bench = await bench_on(FakeUnit({0: 7}), timeout=0.02)
    await bench.ready(row(1))
    await becomes(bench.add(row(1), unit=2, live=0.01), "P0", Status.BadNoCommunication)
    await bench.polls(0, 2, unit=2)
    assert not bench.segment.stalled(0.01)


async def test_a_dead_poller_is_a_stall_though_its_neighbour_polls(bench_on):
    bench = await bench_on(FakeUnit({0: 7}), FakeUnit({0: 7}), timeout=5)
    device, _ = await bench.ready(row(1), live=0.01), await bench.ready(row(1), unit=2, live=0.01)
    device.poller.stop()
    await eventually(lambda: bench.segment.stalled(0.05))


async def test_a_bus_that_gives_no_more_turns_is_a_stall(bench_on):
    bench = await bench_on(FakeUnit({0: 7}), timeout=0.02)
    await bench.ready(row(1), live=0.01)
    bench.bus.master.scheduler.pause(True)
    await eventually(lambda: bench.segment.stalled(0.05))
