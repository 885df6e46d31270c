"""Writes that only the module's reply can confirm."""

from opcbridge.devices.job import Job
from opcbridge.devices.writes.writer import Sent
from opcbridge.maps.status import Refused
from opcbridge.modbus import requests


async def send(job: Job, key: str, value: int) -> Sent:
    """Unlike Job.write, it takes no read for a lost reply: the module's old copy may match a step by chance."""
    source = job.point(key).sources[0]
    sent = Sent(source, job.device.addressing.span(source), source.codec.encode(value))
    try:
        await job.transact(requests.write_register(sent.span.address, int.from_bytes(sent.data)))
    except Refused as refusal:
        raise Refused(refusal.status, f"writing {value} to {key}: {refusal}") from None
    return sent
