"""The map format as JSON Schema, for editors. `python -m opcbridge.maps.json_schema` prints it."""

import json

from opcbridge.maps.schema import MapSpec


def json_schema() -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **MapSpec.model_json_schema()}
    schema["$defs"]["PointSpec"]["properties"]["alarm"]["anyOf"].append({"const": True})
    for name in ("PointSpec", "TraitsSpec"):
        # A choice may be named by a number, such as a baud rate.
        schema["$defs"][name]["properties"]["choices"]["anyOf"][0]["additionalProperties"]["type"] = [
            "string",
            "number",
        ]
    for section in (schema, *schema["$defs"].values()):
        for keyword in section.get("properties", {}).values():
            keyword.pop("title", None)
            # Defaults are in the loader's own terms, such as a duration in seconds.
            keyword.pop("default", None)
    schema["$defs"]["TraitsSpec"]["properties"]["alarm"] = schema["$defs"]["PointSpec"]["properties"]["alarm"]
    return json.dumps(_lenient(schema), indent=1, ensure_ascii=False) + "\n"


def _lenient(node: object) -> object:
    """Where the loader takes one item for a list of one, so does the schema."""
    if isinstance(node, list):
        return [_lenient(item) for item in node]
    if not isinstance(node, dict):
        return node
    lenient = {key: _lenient(value) for key, value in node.items()}
    if lenient.get("type") == "array" and "items" in lenient and "$ref" not in node["items"]:
        about = {"description": lenient.pop("description")} if "description" in lenient else {}
        return {**about, "anyOf": [lenient, lenient["items"]]}
    return lenient


if __name__ == "__main__":
    import sys

    sys.stdout.buffer.write(json_schema().encode())
