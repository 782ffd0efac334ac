"""The manual names everything that the product offers, and its links lead somewhere."""

import re
from typing import get_args

import pytest

from controller.protocol.events import CommandName
from controller.protocol.payloads import AlarmCode
from controller.site.model import Site
from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def unmentioned(names, *pages):
    text = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages)
    return {name for name in names if f"`{name}`" not in text}


def test_every_key_of_the_site_file_is_described():
    tables = Site.model_json_schema()["$defs"].values()
    keys = {key for table in tables for key in table.get("properties", ())}
    assert len(keys) > 80
    assert not unmentioned(keys, "site-file", "care", "modbus", "solar")


def test_every_command_and_alarm_is_described():
    assert not unmentioned([*get_args(CommandName), *get_args(AlarmCode)], "mqtt")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
