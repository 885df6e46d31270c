"""The present code runs on the state folder that a release left behind, two hours after that release stopped."""

import asyncio
import json
import shutil
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest
import pytest_asyncio
from asyncua import ua

from tests.release import plant, surface
from tests.release.plant import node
from tests.release.recorded import lines, missing
from tests.support.waiting import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")
RELAY_1, RELAY_2, AUTO, ON = 4066, 4067, 0, 2
DISPLACEMENT = 11176


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def site(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    shutil.copy(release / "site.yaml", folder)
    shutil.copytree(release / "state-folder", folder / "state")
    heating, cooling = plant.devices(cooling_address=plant.MOVED_TO)
    heating.registers.update({RELAY_1: ON, RELAY_2: ON})
    # The controller lacked this register when the layout was learned.
    heating.registers[DISPLACEMENT] = 0
    clock = int(lines(release / "stopped-at.txt")[0]) + 7200
    async with (
        plant.serial_line(folder, [heating, cooling]),
        plant.running(folder, clock) as addresses,
        plant.logged_in(addresses.opc_ua) as client,
    ):
        for device in ("Heating", "Cooling"):
            await eventually(node(client, f"{device}.Diagnostics.Online").read_value)
        yield SimpleNamespace(folder=folder, heating=heating, addresses=addresses, client=client)


async def value(site, path):
    async def has_one():
        return await plant.status_of(site.client, path) == "Good"

    await eventually(has_one)
    return await node(site.client, path).read_value()


async def test_no_store_reports_a_fault(site):
    for name in ("StorageFault", "HistoryFault"):
        assert await value(site, f"Bridge:opcbridge.Diagnostics.{name}") == ""
    assert list(site.folder.glob("state/*.damaged-*")) == []


async def test_the_user_keeps_the_password_and_the_role(site):
    users = json.loads(await plant.command(site.folder, "users", "list", "site.yaml", "--json"))
    assert [(user["name"], user["role"]) for user in users] == [(plant.USER, "engineer")]
    async with plant.logged_in(site.addresses.opc_ua) as client:
        assert await node(client, "Heating.Diagnostics.Unit").read_value() == 1
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await plant.logged_in(site.addresses.opc_ua, "another-made-up-password").connect()


async def test_the_learned_layout_is_used_and_a_missing_point_keeps_its_node(site):
    assert await value(site, "Heating.Circuit1.HeatCurve.Slope") > 0
    assert await plant.status_of(site.client, "Heating.Circuit1.HeatCurve.Displacement") == "BadNotSupported"


async def test_the_flash_count_and_the_budget_go_on(site):
    assert await value(site, "Cooling.Diagnostics.Flash.Register3017.Writes") == 3
    assert await value(site, "Cooling.Diagnostics.Flash.Register3017.Budget") == 7


async def test_the_moved_device_is_found_at_its_new_address(site):
    assert await value(site, "Cooling.Diagnostics.Unit") == plant.MOVED_TO


async def test_the_override_that_has_run_out_is_released_and_the_other_is_kept(site):
    async def one_is_left():
        return await value(site, "Heating.Diagnostics.Overrides") == "Relay2"

    await eventually(one_is_left)
    assert (site.heating.registers[RELAY_1], site.heating.registers[RELAY_2]) == (AUTO, ON)


async def test_the_alarms_stay_acknowledged_and_shelved(site):
    async def state(number):
        alarm = f"Heating.Alarms.Alarm{number}"
        await value(site, f"{alarm}.Active")
        shelf = await value(site, f"{alarm}.ShelvingState.CurrentState")
        return await value(site, f"{alarm}.ActiveState.Id"), await value(site, f"{alarm}.AckedState.Id"), shelf.Text

    assert await state(2) == (True, True, "Unshelved")
    assert await state(3) == (True, False, "TimedShelved")
    assert await state(4) == (True, False, "Unshelved")
    assert (await value(site, "Heating.Alarms.Alarm2.Comment")).Text == "The pump is ordered."
    assert await value(site, "Heating.Alarms.Alarm2.ClientUserId") == plant.USER


async def test_every_audit_record_sample_and_event_is_still_printed(release, site):
    outputs = await asyncio.gather(*(plant.command(site.folder, *arguments) for arguments in plant.EXPORTS.values()))
    for name, output in zip(plant.EXPORTS, outputs, strict=True):
        recorded, present = plant.records(name, (release / name).read_text("utf-8")), plant.records(name, output)
        assert recorded, name
        assert [old for old in recorded if not any(old.items() <= new.items() for new in present)] == [], name


async def test_a_client_reads_the_old_samples(release, site):
    stopped = datetime.fromtimestamp(int(lines(release / "stopped-at.txt")[0])).astimezone()
    setpoint = node(site.client, "Heating.Circuit1.ComfortRoomSetpoint")
    samples = await setpoint.read_raw_history(stopped - timedelta(hours=1), stopped, return_bounds=False)
    assert [sample.Value.Value for sample in samples if sample.StatusCode.is_good()] == [20, 21.5, 23]


async def test_the_backup_is_restored_to_a_new_controller(release, site):
    changed = {11180: 230, 4201: 2, 3110: 530}
    assert all(site.heating.registers[pnu] != word for pnu, word in changed.items())
    await plant.command(site.folder, "restore", "site.yaml", "Heating", release / "backup.yaml", "--yes")
    assert {pnu: site.heating.registers[pnu] for pnu in changed} == changed


async def test_every_metric_keeps_its_name_labels_and_type(release, site):
    assert missing(release / "metrics.txt", await surface.metrics(site.addresses.web)) == []


async def test_every_web_route_still_answers(release, site):
    paths = [line.split("\t")[0] for line in lines(release / "routes.txt")]
    assert missing(release / "routes.txt", await surface.answers(site.addresses.web, paths)) == []
