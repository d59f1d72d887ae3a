"""The OpenAPI document, made from the routes and their models."""

from importlib.metadata import version
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from ryu_apps.api.routes import ROUTES, Route
from ryu_apps.api.schemas import Problem


def document() -> dict[str, Any]:
    """Return the OpenAPI document."""
    components: dict[str, Any] = {}
    paths: dict[str, dict[str, Any]] = {}
    for route in ROUTES:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, components)
    return {
        "openapi": "3.1.0",
        "info": {"title": "uav-handover", "version": version("uav-handover")},
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {
            "schemas": components,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, components: dict[str, Any]) -> dict[str, Any]:
    def content(model: type | str, media: str = "application/json") -> dict[str, Any]:
        if isinstance(model, str):
            return {"content": {model: {}}}
        schema = TypeAdapter(model).json_schema(ref_template="#/components/schemas/{model}")
        components.update(schema.pop("$defs", {}), **{model.__name__: schema})
        return {"content": {media: {"schema": {"$ref": f"#/components/schemas/{model.__name__}"}}}}

    hints = get_type_hints(route.handler)
    responses = {
        str(status): {"description": getattr(model, "__name__", model), **content(model)}
        for status, model in route.answers.items()
    }
    responses["default"] = {
        "description": "A refusal",
        **content(Problem, "application/problem+json"),
    }
    parameters: list[dict[str, Any]] = []
    if "id" in hints:
        schema = {"type": "string", "minLength": 1}
        parameters.append({"name": "id", "in": "path", "required": True, "schema": schema})
    if "query" in hints:
        query = hints["query"].model_json_schema()
        parameters += [
            {
                "name": name,
                "in": "query",
                "required": name in query.get("required", ()),
                "schema": one,
            }
            for name, one in query["properties"].items()
        ]
    operation: dict[str, Any] = {
        "operationId": route.handler.__name__,
        "summary": route.handler.__doc__,
        "parameters": parameters,
        "responses": responses,
    }
    if "body" in hints:
        required = any(field.is_required() for field in hints["body"].model_fields.values())
        operation["requestBody"] = {"required": required, **content(hints["body"])}
    return operation
