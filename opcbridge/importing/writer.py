"""Writing points as a map that reads like a table, one point a line."""

from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from opcbridge.importing.rows import Keys

Path = tuple[str, ...]


def map_lines(head: Mapping[str, object], points: Mapping[Path, Keys]) -> list[tuple[str, Path | None]]:
    """The map's lines, each with the path of the point that it defines, or None."""
    return [(f"{key}: {_flow_yaml(value)}", None) for key, value in head.items()] + list(_group(points, (), ""))


def _group(points: Mapping[Path, Keys], prefix: Path, indent: str) -> Iterator[tuple[str, Path | None]]:
    depth = len(prefix)
    direct_points = [path for path in points if len(path) == depth + 1]
    groups: dict[str, dict[Path, Keys]] = {}
    for path, keys in points.items():
        if len(path) > depth + 1:
            groups.setdefault(path[depth], {})[path] = keys
    if direct_points:
        yield f"{indent}points:", None
    for path in direct_points:
        yield f"{indent}  {_flow_yaml(path[-1])}: {_flow_yaml(points[path])}", path
    if groups:
        yield f"{indent}groups:", None
    for name, members in groups.items():
        yield f"{indent}  {_flow_yaml(name)}:", None
        yield from _group(members, (*prefix, name), indent + "    ")


def _flow_yaml(value: Any) -> str:
    return yaml.safe_dump(
        [_tidy(value)], default_flow_style=True, allow_unicode=True, sort_keys=False, width=10**9
    ).strip()[1:-1]


def _tidy(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
