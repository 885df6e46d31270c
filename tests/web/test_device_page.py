import pytest

from opcbridge.families.registry import shipped_maps
from opcbridge.simulator.models import simulated
from tests.support.plant import bus_section, free_port, good_value, reading, write
from tests.support.waiting import eventually
from tests.web.plant import boiler, serving, serving_units

SLOW_POLLS = "poll: {alarm: 1h, live: 1h, setting: 1h}\n"


def rows(data):
    return {row["path"]: row for row in data["values"]["rows"]}


async def test_values_come_with_unit_choice_quality_register_and_node_id(tmp_path):
    unit = boiler()
    async with serving_units(tmp_path, {"Boiler": unit}) as page:
        live = await page.until("values", lambda data: "Solar" not in data["groups"], name="Boiler")
        assert live["groups"] == [":live", ":top", "Burner", "Diagnostics", "Alarms"]
        assert list(rows(live)) == ["Flow", "Burner.Starts"]
        flow = rows(live)["Flow"]
        assert (flow["value"], flow["unit"], flow["quality"]["text"]) == ("21.7", "°C", "Good")
        assert (flow["register"], flow["node"]) == ("1", "ns=2;s=Boiler.Flow")
        assert flow["time"] <= live["now"]

        await good_value(page.bridge.devices["Boiler"], "Burner.Mode")
        burner = rows(await page.data("values", name="Boiler", group="Burner"))
        assert (burner["Burner.Mode"]["value"], burner["Burner.Mode"]["choice"]) == ("1", "Firing")
        assert (burner["Burner.Lockout"]["value"], burner["Burner.Lockout"]["register"]) == ("No", "3 bit 2")
        assert burner["Burner.Starts"]["value"] == "18446744073709551615"

        for words, found in (("WATER leaves", ["Flow"]), ("ns=2;s=Boiler.Burner.Mode", ["Burner.Mode"]), ("panel", [])):
            assert list(rows(await page.data("values", name="Boiler", q=words))) == found

        unit.registers[1] = 9999
        data = await page.until("values", lambda data: rows(data)["Flow"]["value"] is None, name="Boiler")
        assert rows(data)["Flow"]["quality"]["text"] == "Sensor open or faulty"


async def test_frames_are_the_devices_own_and_say_what_happened(tmp_path):
    async with serving_units(tmp_path, {"A": boiler(1), "B": boiler(2)}, head=SLOW_POLLS) as page:
        await page.until("values", lambda data: "Solar" not in data["groups"], name="B")
        await write(page.bridge.devices["B"], "Burner.Mode", 0)
        frames = (await page.data("frames", name="B"))["frames"]
        assert {frame["unit"] for frame in frames} == {2}
        told = {frame["request"]: (frame["sent"], frame["received"], frame["outcome"]["text"]) for frame in frames}
        assert told["write 1 = 0000"] == ("06 00 01 00 00", "06 00 01 00 00", "answered")
        assert told["read holding 49"][1:] == ("83 02", "the device answered exception 2 (no such register)")
        assert {frame["unit"] for frame in (await page.data("frames", name="Bus:Line"))["frames"]} == {1, 2}


async def test_looking_adds_no_bus_traffic(tmp_path):
    unit, asked = boiler(), []
    async with serving_units(tmp_path, {"Boiler": unit}, head=SLOW_POLLS) as page:
        device = page.bridge.devices["Boiler"]
        await page.until("values", lambda data: "Solar" not in data["groups"], name="Boiler")
        for path in ("Flow", "Burner.Mode", "Burner.Lockout"):
            await good_value(device, path)
        unit.on_request = lambda request, _: asked.append(request)
        for path in ("overview", "values", "pictures", "frames", "trend"):
            await page.data(path, name="Boiler", point="Flow", group="Burner")
        await page.get("metrics")
        assert not asked and not device.demand.intervals


async def test_every_view_of_every_shipped_map_works_with_nothing_read(tmp_path):
    devices = {name: f"map: {name}, unit: {unit}" for unit, name in enumerate(shipped_maps(), 1)}
    async with serving(tmp_path, bus_section(free_port(), devices)) as page:
        for name in page.bridge.equipment:
            for group in (await page.data("values", name=name))["groups"]:
                assert 0 < len(rows(await page.data("values", name=name, group=group))) <= 150
            assert (await page.data("pictures", name=name))["curves"] == []
            assert (await page.data("frames", name=name))["frames"] == []


async def test_the_ecl_310s_curve_is_table_6_3_and_its_schedule_is_the_devices(tmp_path):
    controller = simulated("ecl310", 1)
    controller.registers.update(zip(range(3110, 3116), (630, 800, 1630, 2200, 2400, 2400), strict=True))
    controller.registers.update(zip(range(3120, 3126), (900, 700, 2400, 2400, 2400, 2400), strict=True))

    def drawn(data):
        return data["curves"] and data["curves"][0]["highest"] and all(d["text"] for d in data["schedules"][0]["days"])

    async with serving_units(tmp_path, {"Heating": controller}, "ecl310") as page:
        data = await page.until("pictures", drawn, name="Heating")
    curve, (monday, tuesday, *_) = data["curves"][0], data["schedules"][0]["days"]
    assert (curve["outdoor"], curve["values"]) == ([-30, -15, -5, 0, 5, 15], [75, 60, 50, 45, 40, 28])
    assert curve["highest"] == 90
    assert (monday["day"], monday["periods"]) == ("Monday", [[23400, 28800], [59400, 79200]])
    assert (tuesday["text"], tuesday["periods"]) == ("09:00-07:00", None)


@pytest.mark.parametrize("model", ["ecl120-a130", "ecl220-p266"])
async def test_a_curve_without_outdoor_temperatures_gets_none(tmp_path, model):
    async with serving_units(tmp_path, {"Heating": simulated(model, 1)}, model) as page:
        (curve,) = (await page.until("pictures", lambda data: data["curves"], name="Heating"))["curves"]
    assert curve["outdoor"] is None and curve["names"] == ["Y0", "Y1", "Y2", "Y3", "Y4", "Y5"]


async def test_the_comfoairs_curves_take_both_coordinates_from_the_device(tmp_path):
    unit = simulated("comfoair-xl", 3)
    unit.registers.update(zip(range(1002, 1008), (0x10000 - 125, 410, 20, 300, 160, 185), strict=True))
    async with serving_units(tmp_path, {"Air": unit}, "comfoair-xl") as page:
        heating, _ = (await page.until("pictures", lambda data: len(data["curves"]) == 2, name="Air"))["curves"]
    assert (heating["outdoor"], heating["values"]) == ([-12.5, 2, 16], [41, 30, 18.5])


async def test_a_trend_comes_from_history_and_has_no_value_in_bad_time(tmp_path):
    unit = boiler()

    def trail(data):
        return [value for _, value, _ in data["samples"]]

    async with serving_units(tmp_path, {"Boiler": unit}, head="poll: {live: 50ms}\n") as page:
        device = page.bridge.devices["Boiler"]
        for raw, value in ((217, 21.7), (9999, None), (300, 30)):
            unit.registers[1] = raw
            await eventually(lambda value=value: reading(device, "Flow").value == value)
        data = await page.until("trend", lambda data: len(trail(data)) >= 3, name="Boiler", point="Flow", span="10m")
        assert trail(data) == [21.7, None, 30] and data["unit"] == "°C"
        times = [data["start"], *(time for time, _, _ in data["samples"]), data["end"]]
        assert times == sorted(times)
        for point, why in (("Diagnostics.LastError", "Only numbers"), ("Diagnostics.Requests", "does not keep")):
            assert why in (await page.data("trend", name="Boiler", point=point))["absent"]
        for query, status in (("point=Nothing", 404), ("point=Flow&span=nan", 400)):
            assert (await page.get(f"page/trend?name=Boiler&{query}")).status == status
        page.bridge.history = None
        assert "history is off" in (await page.data("trend", name="Boiler", point="Flow"))["absent"]
