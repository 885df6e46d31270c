import asyncio

from prometheus_client.parser import text_string_to_metric_families

from opcbridge.site import bridge as bridge_module
from tests.support.plant import good_value
from tests.support.waiting import eventually
from tests.web.plant import boiler, serving_units

ODD = 'a"b\\n{c}'


async def scrape(page):
    families = text_string_to_metric_families((await page.get("metrics")).body)
    return {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}


async def healthy(page):
    return (await page.get("healthz")).status == 200


async def test_metrics_follow_the_plant_and_escape_its_names(tmp_path):
    units = {"Plain": boiler(1), f"'{ODD}'": boiler(2)}
    units["Plain"].registers[3] = 4
    async with serving_units(tmp_path, units) as page:
        before = await scrape(page)
        assert before["opcbridge_device_up", "Line", ODD] == 1
        units[f"'{ODD}'"].silent = True
        await page.until("overview", lambda data: data["alarms"]["total"] == 2)
        after = await scrape(page)
    assert after["opcbridge_device_up", "Line", ODD] == 0 and after["opcbridge_device_up", "Line", "Plain"] == 1
    assert after["opcbridge_device_misses_total", "Line", ODD] >= 3
    assert after["opcbridge_bus_requests_total", "Line"] > before["opcbridge_bus_requests_total", "Line"]
    assert after["opcbridge_alarms_active", "Plain"] == after["opcbridge_bus_up", "Line"] == 1
    assert after["opcbridge_stalled",] == 0
    assert after.keys() == before.keys()


async def test_the_health_check_fails_when_polling_stalls_and_not_for_a_silent_device(tmp_path, monkeypatch):
    unit = boiler()
    async with serving_units(tmp_path, {"Boiler": unit, "Neighbour": boiler(2)}) as page:
        device = page.bridge.devices["Boiler"]
        monkeypatch.setattr(bridge_module, "STALL_SECONDS", 1)
        unit.silent = True
        await eventually(lambda: not device.presence.online)
        # A stall could not show sooner than this.
        await asyncio.sleep(1.6)
        await page.until(
            "overview", lambda data: [p["title"] for p in data["problems"]["rows"]] == ["Boiler is offline"]
        )
        await eventually(lambda: healthy(page))
        unit.silent = False
        await good_value(device, "Flow")

        device.poller.stop()
        data = await page.until("overview", lambda data: "bus Line has stopped polling" in str(data["problems"]))
        assert data["problems"]["rows"][0]["title"] == "Polling has stalled"
        health = await page.get("healthz")
        assert (health.status, health.body) == (503, "stalled\n")
        assert (await scrape(page))["opcbridge_stalled",] == 1
