"""What the clients ask of the bridge, and the alarms that the devices raise for them."""

import asyncio
import itertools
from time import monotonic

from tests.soak.devices import METER
from tests.soak.record import Episode


class Work:
    def __init__(self, devices, record, random):
        """`random` gives the Random for a purpose."""
        self.calm = False
        """Once set, nothing new is written, called or raised."""
        self._devices, self._record, self._random = devices, record, random
        points = [(device, path, point) for device in self._devices for path, point in device.model.points.items()]
        self.nodes = [f"{device.name}.{path}" for device, path, _ in points]
        # The ECA 71's settings wait their turn for up to minutes, by design.
        self.prompt = [
            f"{device.name}.{path}" for device, path, point in points if not (device.rationed and point.writes)
        ]
        self._values = {(device, path): itertools.cycle(point.writes) for device, path, point in points if point.writes}
        self.alarms = {
            f"{device.name}.Alarms.{device.model.alarm[0]}": device for device in self._devices if device.model.alarm
        }

    def jobs(self, client):
        return [
            self._read(client),
            *(self._operate(client, device) for device in self._devices),
            *(self._alarm(alarm, device) for alarm, device in self.alarms.items()),
        ]

    async def _read(self, client):
        # A Read that waits for the ECA 71 takes its full two seconds.
        nodes = [
            f"{device.name}.{path}" for device in self._devices if not device.rationed for path in device.model.points
        ]
        while True:
            await client.read(nodes)
            await asyncio.sleep(0.5)

    async def _operate(self, client, device):
        random = self._random(device.name)
        while not self.calm:
            if device.model.calls and random.random() < 0.4:
                call = random.choice(device.model.calls)(random)
                if not (call.release and any(device.holds(call.release[0], 1))):
                    await client.call(device, call)
            elif device.model is METER and random.random() < 0.2:
                await client.write(device, "Limit", random.randint(4001, 30000))
            else:
                await self.write(client, device, random)
            # Each write to the ECA 71 spends some of what its polls need.
            served = device.rationed and self._record.happened["Good write to eca71"]
            await asyncio.sleep(random.uniform(0.1, 0.9) * (30 if served else 1))

    async def write(self, client, device, random):
        """Values come round only after many writes, so each one on the wire names its order."""
        path, point = random.choice([(path, point) for path, point in device.model.points.items() if point.writes])
        held = device.holds(point.register, point.size)
        await client.write(device, path, next(raw for raw in self._values[device, path] if point.words(raw) != held))

    async def _alarm(self, alarm, device):
        """Changes the alarm whenever the clients have caught up with it. It carries on across a kill."""
        random, record = self._random(alarm), self._record
        while True:
            await asyncio.sleep(random.uniform(0.3, 2))
            episode = next((episode for episode in record.episodes[::-1] if episode.alarm == alarm), None)
            last = next((seen for seen in record.sightings[::-1] if seen.alarm == alarm), None)
            standing = episode is not None and episode.cleared > monotonic()
            if self.calm or (episode and not (last and last.active == standing)):
                continue
            device.model.alarm[1](device.unit, not standing)
            if standing:
                episode.cleared = monotonic()
            else:
                record.episodes.append(Episode(alarm, monotonic()))
