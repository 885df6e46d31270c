"""Simulated devices and the opcbridge command, in a folder that holds a site file.

The devices are on a serial port named `line`, which is a link in that folder. A learned layout is only valid for the
link that it was learned on, and this name is the same on every machine, which a free TCP port would not be.
"""

import asyncio
import contextlib
import csv
import json
import os
import re
import subprocess
import sys
import tty
from pathlib import Path
from typing import NamedTuple

from asyncua import Client

import opcbridge
from opcbridge.simulator.models import simulated
from tests.support.fake_line import rtu

USER, PASSWORD = "anna", "not-a-real-password"
MOVED_TO = 9
_ENVIRONMENT = {"PYTHONPATH": str(Path(opcbridge.__file__).parents[1]), "TZ": "UTC"}
_REQUEST_LENGTH = 8
"""Of functions 3, 4 and 6 on RTU. These devices take no others."""


def devices(cooling_address):
    heating = simulated("ecl310", 1)
    for number in (2, 3, 4):
        heating.raise_alarm(number)
    return heating, simulated("eim336", cooling_address)


@contextlib.asynccontextmanager
async def serial_line(folder, units):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    (folder / "line").symlink_to(os.ttyname(theirs))
    received = bytearray()

    def answer():
        received.extend(os.read(ours, 4096))
        while len(received) >= _REQUEST_LENGTH:
            address, pdu = received[0], bytes(received[1 : _REQUEST_LENGTH - 2])
            del received[:_REQUEST_LENGTH]
            for unit in units:
                if unit.address == address and (reply := unit.answer(pdu)):
                    os.write(ours, rtu(address, reply))

    asyncio.get_running_loop().add_reader(ours, answer)
    try:
        yield
    finally:
        asyncio.get_running_loop().remove_reader(ours)
        (folder / "line").unlink()
        os.close(ours)
        os.close(theirs)


async def command(folder, *arguments, stdin="", status=0):
    """Run a command to its end, and return what it prints."""
    done = await asyncio.to_thread(
        subprocess.run,
        [sys.executable, "-m", "opcbridge", *arguments],
        cwd=folder,
        env=os.environ | _ENVIRONMENT,
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout


class Addresses(NamedTuple):
    opc_ua: str
    web: str


@contextlib.asynccontextmanager
async def running(folder, clock=None):
    """`opcbridge run site.yaml`. With `clock`, it believes that it starts at that Unix time."""
    start = ("-m", "opcbridge") if clock is None else (Path(__file__).with_name("shifted_clock.py"), str(clock))
    log = folder / "log.txt"
    with log.open("w") as output:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, *start, "run", "site.yaml"),
            cwd=folder,
            env=os.environ | _ENVIRONMENT,
            stdout=output,
            stderr=output,
        )
    try:
        while not (found := re.search(r"(opc\.tcp://\S+)\s.*(http://\S+)/\s", log.read_text("utf-8"), re.DOTALL)):
            assert process.returncode is None, log.read_text("utf-8")
            await asyncio.sleep(0.05)
        yield Addresses(*found.groups())
    finally:
        if process.returncode is None:
            process.terminate()
        await process.wait()


def logged_in(url, password=PASSWORD):
    client = Client(url, timeout=30)
    client.set_user(USER)
    client.set_password(password)
    return client


def node(client, path):
    return client.get_node(f"ns=2;s={path}")


async def status_of(client, path):
    return (await node(client, path).read_data_value(raise_on_bad_status=False)).StatusCode.name


EXPORTS = {
    "audit.jsonl": ("audit", "site.yaml", "--json"),
    "samples.csv": ("history", "site.yaml"),
    "events.csv": ("history", "site.yaml", "--events"),
}
"""The commands that print what the state folder holds, by the file that their output is recorded in."""


def records(name, text):
    rows = text.splitlines()
    return list(csv.DictReader(rows) if name.endswith(".csv") else map(json.loads, rows))
