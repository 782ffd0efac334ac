"""`chargeroom schema`: JSON Schemas of the site file and the MQTT payloads, made from their models."""

import json
from typing import Annotated, Literal, get_args

import typer
from pydantic import AwareDatetime, BaseModel, Field
from pydantic.json_schema import GenerateJsonSchema

from controller.errors import BadInput
from controller.protocol.entries import Entry
from controller.protocol.events import KINDS
from controller.protocol.payloads import Reply, View, Views
from controller.site.fields import did_you_mean
from controller.site.model import Site
from controller.views.report import Report


class Span(View):
    """One value of a series, and the period in which it applies."""

    start: AwareDatetime
    end: AwareDatetime | None = None
    """The end of the span. It may be left out if the series has two or more spans."""
    value: float


class Prices(View):
    """The standard payload of `in/prices`: a unit and a list of timed prices.

    This model only documents the format. The JSON of some markets' own services is accepted too.
    """

    unit: Literal["per_kwh", "cents_per_kwh", "per_mwh"]
    currency: str | None = None
    series: list[Span] = Field(min_length=1)


class SolarForecast(View):
    """The standard payload of `in/solar_forecast`: a unit and a list of timed powers.

    This model only documents the format. The JSON of some forecast services is accepted too.
    """

    unit: Literal["W", "kW"]
    series: list[Span] = Field(min_length=1)


def _models() -> dict[str, type[BaseModel]]:
    models: dict[str, type[BaseModel]] = {"site-file": Site}
    models |= {f"in/{kind}": model for kind, model in KINDS.items()}
    models |= {"in/prices": Prices, "in/solar_forecast": SolarForecast, "reply": Reply}
    for topic, field in Views.model_fields.items():
        # A field that is a dictionary has one topic for each of its values.
        models[topic] = (field.annotation, *get_args(field.annotation))[-1]
    return {**models, "report": Report, "history": Entry}


def command(
    name: Annotated[
        str | None, typer.Argument(help="site-file, report, history, or a topic such as in/arrival or stock.")
    ] = None,
) -> None:
    """Print the JSON Schema of the site file or of a payload. Without a name, list the names."""
    models = _models()
    if name is None:
        print("\n".join(models))
    elif name in models:
        schema = {"$schema": GenerateJsonSchema.schema_dialect, **models[name].model_json_schema()}
        print(json.dumps(schema, indent=2))
    else:
        hint = did_you_mean(name[:40], models) or f"; the names are {', '.join(models)}"
        raise BadInput(f"there is no schema {name[:40]!a}{hint}")
