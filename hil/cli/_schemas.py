"""`hil schema`: JSON Schemas for editors, from the models that check the files.

They name each key in its usual letter case. `hil check` has the last word.
"""

import json
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from hil.bench import BenchFile
from hil.channel import Impairments
from hil.core import plugins
from hil.core.errors import InputError, suggest
from hil.core.files import write_text
from hil.fpga import Manifest
from hil.measure.verdicts import Limit
from hil.phy import LimitSet
from hil.plan import RANGE_KEYS, STANDARD, Plan
from hil.procedures import flat_impairments

Schema = dict[str, Any]
_TYPED_NUMBER = "^[-+\N{MINUS SIGN}]? ?[.0-9]"  # such as 5.18 GHz
_ONE_OR_MORE = ("faults", "file")


class _Builder:
    def __init__(self) -> None:
        self.definitions: Schema = {}

    def of(self, model: type[BaseModel]) -> Schema:
        """Models of one name from two packages are kept apart."""
        package = model.__module__.split(".")[1:2]
        prefix = "" if model.__module__.startswith("hil.") else f"{''.join(package)}."
        schema: Schema = _loosened(
            model.model_json_schema(ref_template=f"#/definitions/{prefix}{{model}}")
        )
        self.definitions |= {prefix + name: part for name, part in schema.pop("$defs", {}).items()}
        return schema

    def named(self, name: str, schema: Schema) -> Schema:
        self.definitions[name] = schema
        return {"$ref": f"#/definitions/{name}"}


def _loosened(node: Any) -> Any:
    """With the other forms that a file may use, and without pydantic's titles."""
    if isinstance(node, list):
        return list(map(_loosened, node))
    if not isinstance(node, dict):
        return node
    node = {
        key: value if key == "default" else _loosened(value)
        for key, value in node.items()
        if not (key in ("title", "description") and isinstance(value, str))
    }
    if node.get("type") in ("number", "integer"):
        typed = {"type": "string", "pattern": _TYPED_NUMBER}
        return (
            {"anyOf": [node, typed]}
            if "enum" in node
            else node | typed | {"type": [node["type"], "string"]}
        )
    if node.get("type") == "string" and "enum" not in node:
        node["type"] = ["string", "number"]
    if "prefixItems" in node:
        node["items"] = node.pop("prefixItems")
    for key in node.get("properties", {}).keys() & _ONE_OR_MORE:
        if (listed := node["properties"][key]).get("type") == "array":
            one = {"anyOf": [listed["items"], {"type": "string"}]}
            node["properties"][key] = {"anyOf": [listed | {"items": one}, one, {"type": "null"}]}
    return node


def _when(key: str, name: str, then: Schema) -> Schema:
    return {"if": {"properties": {key: {"const": name}}, "required": [key]}, "then": then}


def _installed(kind: plugins.Kind) -> dict[str, Any]:
    return {name: plugins.load_plugin(kind, name) for name in plugins.plugin_names(kind)}


def _plan(build: _Builder) -> Schema:
    plan, phys, procedures = build.of(Plan), _installed("phy"), _installed("procedure")
    ranged: Schema = {"properties": {key: {} for key in (*RANGE_KEYS, "start", "stop")}}
    axis = build.named("axis", ranged | {"items": ranged, "minItems": 1})
    limit = build.named("limit", {"anyOf": [{"const": STANDARD}, build.of(Limit)]})

    def taking(model: type[BaseModel], but: Collection[str] = ()) -> Schema:
        own = {key: part for key, part in build.of(model)["properties"].items() if key not in but}
        return {"with": {"properties": own}, "sweep": {"properties": dict.fromkeys(own, axis)}}

    def among(names: Iterable[str]) -> Schema:
        return {"enum": sorted(set(names))}

    def impaired(beside: Collection[str]) -> Schema:
        """A procedure's own parameter takes the place of an impairment of that name."""
        own = sorted(Impairments.model_fields.keys() & set(beside))
        name = "_but_".join(["impaired", *own])
        return build.named(name, {"properties": taking(Impairments, but=own)})

    impairments = build.named("impairment_names", among(Impairments.model_fields))
    options = build.named(
        "phy_options", among(key for phy in phys.values() for key in phy.model_fields)
    )
    cases = [_when("phy", name, {"properties": taking(phy)}) for name, phy in phys.items()]
    for name, procedure in procedures.items():
        sends, own = bool(flat_impairments(procedure)), taking(procedure)
        known = {"anyOf": [among(procedure.model_fields), options, *[impairments] * sends]}
        own = {key: part | {"propertyNames": known} for key, part in own.items()}
        own["limits"] = {
            "properties": dict.fromkeys(procedure.measurements, limit),
            "additionalProperties": False,
        }
        cases.append(
            _when(
                "procedure",
                name,
                {
                    "allOf": [
                        {"properties": own},
                        *([impaired(procedure.model_fields)] if sends else []),
                    ]
                },
            )
        )
    test = build.definitions["PlannedTest"]
    test["properties"] |= {
        "phy": among(phys),
        "procedure": among(procedures),
        "limits": {"anyOf": [{"const": STANDARD}, {"type": "object"}]},
    }
    test["allOf"] = cases
    return plan


def _bench(build: _Builder) -> Schema:
    bench, drivers, cases = build.of(BenchFile), _installed("driver"), []
    for name, driver in drivers.items():
        config = build.of(driver.Config)
        config["properties"]["driver"] = {}
        cases.append(_when("driver", name, config))
    device = {
        "type": "object",
        "properties": {"driver": {"enum": list(drivers)}},
        "required": ["driver"],
    }
    bench["properties"]["devices"]["additionalProperties"] = device | {"allOf": cases}
    return bench


def _limits(build: _Builder) -> Schema:
    limits = build.of(LimitSet)
    rules = limits["properties"]["rules"]
    listed = rules["additionalProperties"]
    rules["additionalProperties"] = {"anyOf": [listed, listed["items"]]}
    return limits


def _lab(build: _Builder) -> Schema:
    from hil.service import LabFile  # its database is slow to import

    return build.of(LabFile)


KINDS: dict[str, Callable[[_Builder], Schema]] = {
    "plan": _plan,
    "bench": _bench,
    "lab": _lab,
    "limits": _limits,
    "manifest": lambda build: build.of(Manifest),
}


def schema_text(kind: str) -> str:
    if kind not in KINDS:
        raise InputError(f"there is no schema of {kind!r}. {suggest(kind, KINDS)}")
    schema = KINDS[kind](build := _Builder())
    head = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": f"sdr-hil {kind}, format 1",
    }
    parts = head | schema | {"definitions": dict(sorted(build.definitions.items()))}
    lines = (f" {json.dumps(key)}: {json.dumps(part)}" for key, part in parts.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def publish(kind: str | None, folder: Path | None) -> None:
    if not (kind or folder):
        raise InputError(
            f"name a schema, or give --out for all of them. Choose from: {', '.join(KINDS)}."
        )
    for name in [kind.lower()] if kind else KINDS:
        text = schema_text(name)
        if folder is None:
            print(text, end="")
            continue
        try:
            folder.mkdir(parents=True, exist_ok=True)
            write_text(path := folder / f"{name}.json", text)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot write there: {error.strerror}. Check the folder."
            ) from None
        print(path)
