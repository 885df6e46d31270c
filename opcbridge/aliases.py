"""Names that earlier releases had, and what they are called now. Code outside this package may still use them.

Names are relative to `opcbridge.`. The left side is always spelled as the release had it, with the old module and the
old class, and the right side as it is now. When something moves a second time, change its right side. A row has one
of three forms:

    "devices.cache": "devices.known.cache"
        A module has moved, and both names give the same module object. Several old modules may lead to one new one.
        The modules in a package follow the package, unless they have rows of their own. The old name cannot be used
        again: for a module that becomes a package of the same name, write a row for each of its names.

    "devices.cache:Slot": "devices.known.block:CachedBlock"
        A top-level name has been renamed or has moved. Assigning to the old name does not change the new one.

    "site.bridge:Bridge.itself": "own_equipment"
        An attribute or a method has been renamed. The right side is a path from the instance, and may have dots. The
        old name can be read and assigned, but a subclass that overrides it does not override the new one.
"""

ALIASES: dict[str, str] = {}
