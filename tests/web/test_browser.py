import contextlib
import json
import shutil
import struct

import pytest
from asyncua import Client

from opcbridge.devices.known.reading import Reading
from opcbridge.maps.status import Status
from opcbridge.security.trust import CertificateRefused
from opcbridge.simulator.line import SimulatedLine
from opcbridge.simulator.models import simulated
from opcbridge.simulator.servers import TcpServer
from opcbridge.web.server import WebServer
from tests.security import pki
from tests.support.node import run_node
from tests.support.plant import OPEN_SERVER, QUICK_POLLS, free_port, running_server, write_site
from tests.support.waiting import require
from tests.web.plant import boiler

HOSTILE = """<img src=x onerror=alert(1)>"'&amp=#%41+é"""
MAP = """
manufacturer: {0}
model: {0}
first_register: 1
points:
  Flow: {{register: 1, scale: 0.1, unit: °C, description: Water that leaves.}}
groups:
  {0}:
    description: {0}
    points:
      {0}: {{register: 2, choices: {{1: {0}}}, description: {0}, poll: live, alarm: {{name: Odd, message: {0}}}}}
      Label: {{register: 10, type: string, length: 14}}
      Odd: {{register: 4, unit: {0}}}
""".format(json.dumps(HOSTILE))
SITE = """
web: {{listen: "127.0.0.1:{web}"}}
buses:
  {name}:
    tcp: 127.0.0.1:{port}
    timeout: 10s
    devices:
      {name}: {{map: odd.yaml, unit: 1}}
      Heating: {{map: ecl310, unit: 2}}
"""


class HourWithAnOutage:
    """A history that a test cannot wait for."""

    def records(self, equipment, variable):
        return True

    async def trend(self, equipment, variable, start, end, most):
        return [
            Reading(20.0, Status.Good, start),
            Reading(None, Status.BadNoCommunication, start + 1200),
            Reading(40.0, Status.Good, start + 2400),
        ]


async def test_the_page_in_chromium(tmp_path, monkeypatch):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium")
    unit, label = boiler(), "<script>alert(2)</script>"
    unit.registers.update(enumerate(struct.unpack(">14H", label.encode().ljust(28, b"\0")), 10))
    async with TcpServer(SimulatedLine([unit, simulated("ecl310", 2)])) as line, contextlib.AsyncExitStack() as pages:
        text = OPEN_SERVER + QUICK_POLLS + SITE.format(name=json.dumps(HOSTILE), port=line.port, web=free_port())
        async with running_server(write_site(tmp_path, text, odd=MAP)) as server:
            page = await pages.enter_async_context(WebServer(server.bridge, server))
            with pytest.raises(CertificateRefused):
                server.trust.check(pki.client("<img src=x>").der)

            async def on_cue(name):
                if name == "warm up":
                    unit.registers[1] = 555
                    monkeypatch.setattr(server.bridge, "history", HourWithAnOutage())
                elif name == "stop the page":
                    monkeypatch.undo()
                    await pages.aclose()
                else:
                    await pages.enter_async_context(WebServer(server.bridge, server))

            client = Client(server.url, timeout=60, watchdog_intervall=60)
            client.name = client.description = HOSTILE
            async with client:
                got = await run_node("page.js", on_cue, url=page.url, chromium=chromium, hostile=HOSTILE)

    assert (got["faults"], got["injected"], got["overflow"]) == ([], 0, [])
    assert f"{HOSTILE}: {HOSTILE}" in got["problems"]
    assert got["overview"] == {"buses": [HOSTILE], "devices": [HOSTILE, "Heating"], "clients": [HOSTILE]}
    assert got["certificate"] == r"CN=\<img src=x\>"
    assert got["light"] != got["dark"]
    assert got["title"] == HOSTILE
    assert got["values"] == ["21.7 °C", f"{HOSTILE} (1)", label, f"65535 {HOSTILE}"]
    assert got["copied"] == f"ns=2;s={HOSTILE}.Flow"
    assert got["typing"] == "leaves"
    assert got["trend"]["within"] == 0 and got["trend"]["before"] and got["trend"]["after"]
    assert got["curve"] == ["75", "60", "50", "45", "40", "28"]
    assert got["lost"] == ["Not live", "Not live · opcbridge"]
    assert got["back"] == ["Live", ["Heating"]]
