"""From a number in a map file to what the registers hold when they show it."""

from opcbridge.inputs.scalars import ExactNumber
from opcbridge.maps.codec import STRUCTS, Codec


def bit_patterns(number: ExactNumber, codec: Codec) -> set[int]:
    """What `codec.pattern` gives for the raw value `number`. Raises ValueError if the registers cannot hold it."""
    if not codec.format and codec.type == "string":
        raise ValueError("a string has no raw number")
    if not codec.format and codec.type.startswith("float"):
        return _float_patterns(number, codec.type)
    if number.value != number.value.to_integral_value():
        raise ValueError(f"{number.text} is not a whole number. Write the raw value, before scale and offset.")
    # Manuals print the same bits as 32768, -32768 or 0x8000, whether the register is signed or not.
    whole, size = int(number.value), 1 << codec.width
    if not -size // 2 <= whole < size:
        raise ValueError(f"{number.text} does not fit in {codec.width} bit{'s' if codec.width > 1 else ''}")
    return {whole % size}


def _float_patterns(number: ExactNumber, kind: str) -> set[int]:
    layout = STRUCTS[kind]
    if number.hexadecimal:
        # A shorter one, such as 0xFFFF, could mean a number, the first register or the last.
        digits = 2 * layout.size
        if len(number.text) != len("0x") + digits or number.text[0] in "+-":
            raise ValueError(f"{number.text} must have {digits} digits and no sign: it is the bit pattern of a {kind}")
        return {int(number.value)}
    values = [float(number.value)] if number.value else [0.0, -0.0]
    try:
        return {int.from_bytes(layout.pack(value)) for value in values}
    except OverflowError:
        raise ValueError(f"{number.text} does not fit in a {kind}") from None
