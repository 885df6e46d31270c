"""Units of measure, with their UNECE Recommendation 20 codes."""

from typing import NamedTuple


class Unit(NamedTuple):
    """An engineering unit, as OPC UA describes it to clients."""

    symbol: str
    code: str | None = None
    """None for a unit that we know no code for. It is then served by its symbol alone."""
    name: str = ""


_UNITS = [
    Unit("°C", "CEL", "degree Celsius"),
    Unit("°F", "FAH", "degree Fahrenheit"),
    Unit("K", "KEL", "kelvin"),
    Unit("%", "P1", "percent"),
    Unit("ppm", "59", "part per million"),
    Unit("Pa", "PAL", "pascal"),
    Unit("kPa", "KPA", "kilopascal"),
    Unit("bar", "BAR", "bar"),
    Unit("mbar", "MBR", "millibar"),
    Unit("m³/h", "MQH", "cubic metre per hour"),
    Unit("m³/s", "MQS", "cubic metre per second"),
    Unit("l/h", "E32", "litre per hour"),
    Unit("W", "WTT", "watt"),
    Unit("kW", "KWT", "kilowatt"),
    Unit("MW", "MAW", "megawatt"),
    Unit("Wh", "WHR", "watt hour"),
    Unit("kWh", "KWH", "kilowatt hour"),
    Unit("MWh", "MWH", "megawatt hour"),
    Unit("m³", "MTQ", "cubic metre"),
    Unit("l", "LTR", "litre"),
    Unit("m", "MTR", "metre"),
    Unit("mm", "MMT", "millimetre"),
    Unit("m/s", "MTS", "metre per second"),
    Unit("ms", "C26", "millisecond"),
    Unit("s", "SEC", "second"),
    Unit("min", "MIN", "minute"),
    Unit("h", "HUR", "hour"),
    Unit("d", "DAY", "day"),
    Unit("Hz", "HTZ", "hertz"),
    Unit("rpm", "RPM", "revolutions per minute"),
    Unit("V", "VLT", "volt"),
    Unit("A", "AMP", "ampere"),
    Unit("mA", "4K", "milliampere"),
]
_BY_SYMBOL = {unit.symbol: unit for unit in _UNITS}
# No general folding of case: mW and MW are different units.
_SPELLINGS = {
    "degC": "°C", "ºC": "°C", "℃": "°C", "°c": "°C", "degF": "°F", "m3": "m³", "m3/h": "m³/h", "m3/s": "m³/s",
    "L": "l", "L/h": "l/h", "sec": "s", "kw": "kW", "KW": "kW", "kwh": "kWh", "KWh": "kWh", "KWH": "kWh",
    "Bar": "bar", "hz": "Hz", "RPM": "rpm",
}  # fmt: skip


def find_unit(symbol: str) -> Unit:
    return _BY_SYMBOL.get(_SPELLINGS.get(symbol, symbol)) or Unit(symbol)
