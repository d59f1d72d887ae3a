"""The public surface, one fact to a line. `python -m tests.surface.inventory` prints it."""

import inspect
import json

import click

import scheduler
from ryu_apps.api import openapi
from ryu_apps.core.settings import OTHER_VARIABLES, Settings
from ryu_apps.runtime.metrics import Metrics
from tests.fakes.network import Network
from tests.meshes import line
from uavctl import testbed
from uavctl.main import uavctl

_BOUNDS = ("minimum", "maximum", "exclusiveMinimum", "minLength", "maxLength", "minItems")


def _shape(place, schema, components, is_input):
    """A program may rely on each field of an answer, and on leaving out what is optional."""
    if "$ref" in schema:
        schema = components[schema["$ref"].rpartition("/")[2]] | schema
    for option in schema.get("anyOf", ()):
        yield from _shape(place, option, components, is_input)
    if "type" in schema:
        bounds = [f"{name}={schema[name]:g}" for name in _BOUNDS if name in schema]
        yield " ".join([f"{place}: {schema['type']}", *bounds])
    yield from (f"{place} may be {value}" for value in schema.get("enum", ()))
    if is_input and "default" in schema:
        yield f"{place} defaults to {json.dumps(schema['default'])}"
    if is_input and "properties" in schema:
        yield f"{place} requires {sorted(schema.get('required', []))}"
    for name, field in schema.get("properties", {}).items():
        yield from _shape(f"{place}.{name}", field, components, is_input)
    for key, suffix in (("items", "[]"), ("additionalProperties", "{}")):
        if isinstance(schema.get(key), dict):
            yield from _shape(place + suffix, schema[key], components, is_input)


def rest():
    document = openapi.document()
    components = document["components"]["schemas"]
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            for parameter in operation["parameters"]:
                yield from _shape(f"{route} ?{parameter['name']}", parameter["schema"], {}, True)
            parts = {"body": operation.get("requestBody", {})} | operation["responses"]
            for part, description in parts.items():
                for media, content in description.get("content", {}).items():
                    place = "any refusal" if part == "default" else f"{route} {part}"
                    yield f"{place} is {media}"
                    yield from _shape(place, content.get("schema", {}), components, part == "body")


def command_line():
    context = click.Context(uavctl)
    for name in uavctl.list_commands(context):
        parameters = uavctl.get_command(context, name).params
        required = [p.opts[0] for p in parameters if p.required]
        yield f"uavctl {name} requires {required}"
        if name == "plan" and not required:  # a call that gives its scenario still works
            yield "uavctl plan requires ['scenario']"
        for parameter in parameters:
            takes = "nothing" if getattr(parameter, "is_flag", False) else "a value"
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"uavctl {name} {flag} takes {takes}"
            place = f"uavctl {name} {parameter.opts[0]}"
            yield from (f"{place} may be {one}" for one in getattr(parameter.type, "choices", ()))
            default = parameter.default
            (default,) = default if type(default) is list and len(default) == 1 else [default]
            if type(default) in (int, float, str):
                yield f"{place} defaults to {default}"


def variables():
    yield from (f"variable UAV_{name.upper()}" for name in Settings.model_fields)
    yield from (f"variable {name}" for name in OTHER_VARIABLES)


def metrics():
    for family in Metrics(Network(line()).core).registry.collect():
        for sample in family.samples if family.name.startswith("uav_") else ():
            fixed = {name: value for name, value in sample.labels.items() if name != "le"}
            labels = [name if name in "ab" else f"{name}={value}" for name, value in fixed.items()]
            yield " ".join([f"metric {sample.name} {family.type}", *labels])


def _parameters(place, function):
    for number, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"argument {number}"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{place} {position} {parameter.name}{default}"


def python():
    yield from (f"scheduler.SOLVERS has {name}" for name in scheduler.SOLVERS)
    for package in (scheduler, testbed):
        for name in package.__all__:
            place = f"{package.__name__}.{name}"
            thing = getattr(package, name)
            yield place
            if inspect.isclass(thing) and issubclass(thing, Exception):
                yield f"{place} is a {thing.__base__.__name__}"
            elif callable(thing):
                yield from _parameters(place, thing) if thing is not testbed.Testbed else ()
                yield from (f"{place}.{one}" for one in vars(thing) if not one.startswith("_"))
    for name, method in vars(testbed.Testbed).items():
        if inspect.isfunction(method) and not name.startswith("_"):
            yield from _parameters(f"uavctl.testbed.Testbed.{name}", method)


def surface():
    return {fact for part in (rest, command_line, variables, metrics, python) for fact in part()}


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
