"""The JSON Schema of a case as people write it.

The models describe a case once it is loaded. A file may also hold units, single names for routes, and pointers to
tables, so those are added here. Only `hydroroll check` judges the values.
"""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from scenarios.case.elements import KINDS
from scenarios.case.read.element_lists import is_a_route
from scenarios.case.schema import Case, ElementTable
from scenarios.case.schema.quantities import CurveKind

Schema = dict[str, Any]
_ANY_VALUE = {"type": ["number", "string", "array", "object"]}
_A_TABLE = {"type": "object", "required": ["file"]}


class _AsWritten(GenerateJsonSchema):
    def function_plain_schema(self, schema: Any) -> Schema:
        """A value that may be twelve, dated, by load block, or in a table."""
        return dict(_ANY_VALUE)

    def function_before_schema(self, schema: Any) -> Schema:
        """A number that may carry its unit, or a table for which one value may stand."""
        loaded = super().function_before_schema(schema)
        if loaded.get("type") in ("number", "integer"):
            return loaded | {"type": [loaded["type"], "string"]}
        not_its_keys = {"type": "object", "propertyNames": {"not": {"enum": ["linear", "quadratic", "share"]}}}
        return {"anyOf": [loaded, {"type": ["number", "string", "array"]}, not_its_keys]}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def case_schema() -> Schema:
    schema = Case.model_json_schema(schema_generator=_AsWritten)
    tables, source_keys = schema["$defs"], ElementTable.model_json_schema(schema_generator=_AsWritten)["properties"]
    for table in (schema, *tables.values()):
        table["description"] = table.get("description", "").partition("\nKeys:")[0].strip()
    points = tables["Release"]["properties"]["by_storage"]
    points["anyOf"] = [{key: points.pop(key) for key in list(points) if key != "description"}, _A_TABLE]
    for kind in KINDS:
        listed = schema["properties"][kind]
        name = listed["items"]["$ref"].rpartition("/")[2]
        keys = tables[name]["properties"]
        for key in KINDS[kind].keys.values():
            if is_a_route(key) or isinstance(key.declared.unit, CurveKind):
                loaded, other_form = keys[key.name], {"type": "string"} if is_a_route(key) else _A_TABLE
                keys[key.name] = {"description": loaded.pop("description"), "anyOf": [loaded, other_form]}
        tables[f"{name}Table"] = _A_TABLE | {"properties": keys | source_keys, "additionalProperties": False}
        from_a_table = {"$ref": f"#/$defs/{name}Table"}
        schema["properties"][kind] = {
            "description": listed["description"],
            "anyOf": [
                from_a_table,
                {
                    "type": "array",
                    "items": {"anyOf": [listed["items"], from_a_table]},
                    # Beside a table, an element may only add keys to one of its rows.
                    "if": {"not": {"contains": _A_TABLE}},
                    "then": {"items": {"required": tables[name].pop("required")}},
                },
            ],
        }
    return {"$schema": _AsWritten.schema_dialect} | schema


def schema_text() -> str:
    return json.dumps(case_schema(), indent=1, ensure_ascii=False) + "\n"
