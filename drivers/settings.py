"""The base model for the tables of site files and device maps."""

from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationInfo, field_validator


class Settings(BaseModel):
    """The base of every table in a site file or a device map. It is frozen, and refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, written: Any, info: ValidationInfo) -> Any:
        values = written if isinstance(written, list) else [written]
        if any(isinstance(value, bool) for value in values):
            annotation = cls.model_fields[info.field_name or ""].annotation
            if bool not in (annotation, *get_args(annotation)):
                raise ValueError("this takes a value, not true or false")
        return written


def folder_of(info: ValidationInfo) -> Path:
    """Return the folder of the file being validated, against which its relative paths are resolved.

    The file's reader passes it to pydantic as `context={"folder": ...}`. The default is the current folder.
    """
    return Path((info.context or {}).get("folder", "."))
