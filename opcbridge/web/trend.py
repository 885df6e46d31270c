"""A variable's recent past, from the history store."""

import math
from collections.abc import Mapping
from time import time
from typing import Any, Protocol

from aiohttp import web

from opcbridge.devices.equipment import Equipment
from opcbridge.devices.known.reading import Reading
from opcbridge.inputs.problems import UserError
from opcbridge.maps.status import Refused
from opcbridge.maps.variable import DataType, Variable

SPANS = {"10m": 600, "1h": 3600, "24h": 86400, "7d": 7 * 86400, "30d": 30 * 86400}
MOST_READINGS = 600


class Trends(Protocol):
    """What the trend chart needs from the history recorder."""

    def records(self, equipment: Equipment, variable: Variable) -> bool: ...

    async def trend(
        self, equipment: Equipment, variable: Variable, start: float, end: float, most: int
    ) -> list[Reading]: ...


async def trend(history: Trends | None, equipment: Equipment, query: Mapping[str, str]) -> dict[str, Any]:
    """Each sample is a time, a value or None while it is Bad, and whether it is Good. It holds until the next."""
    variable, span = equipment.catalog.variables.get(query.get("point", "")), SPANS.get(query.get("span", "1h"))
    if variable is None:
        raise web.HTTPNotFound(text="There is no such variable.\n")
    if span is None:
        raise web.HTTPBadRequest(text=f"The span is one of {', '.join(SPANS)}.\n")
    if not variable.data_type.numeric and variable.data_type is not DataType.Boolean:
        return {"absent": "Only numbers have a trend."}
    if history is None:
        return {"absent": "There is no trend: history is off in the site file."}
    if not history.records(equipment, variable):
        return {"absent": "There is no trend: history does not keep this value."}
    end = time()
    try:
        readings = await history.trend(equipment, variable, end - span, end, MOST_READINGS)
    except (Refused, UserError) as error:
        return {"absent": f"History cannot be read: {error}"}
    # The store may lag, and the line must end in what is true now.
    present = equipment.read(variable)
    if present.time <= end and (not readings or present.differs(readings[-1])):
        readings = [*readings, present._replace(time=max(present.time, readings[-1].time if readings else 0))]
    boolean = variable.data_type is DataType.Boolean
    return {
        "start": end - span,
        "end": end,
        "samples": [[max(reading.time, end - span), _number(reading), reading.good] for reading in readings],
        "unit": variable.unit and variable.unit.symbol,
        "choices": {0: "No", 1: "Yes"} if boolean else variable.choices and dict(variable.choices),
    }


def _number(reading: Reading) -> float | None:
    value = reading.value
    return float(value) if isinstance(value, int | float) and math.isfinite(value) and not reading.status.bad else None
