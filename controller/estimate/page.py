"""Build the estimate as one self-contained HTML page: the answer, two charts, and every assumption."""

from collections.abc import Iterable
from importlib.resources import files
from xml.etree.ElementTree import Element, tostring

from controller.estimate.assumptions import assumptions_of, cautions_of, fleet_table
from controller.estimate.charts import day_chart, months_chart
from controller.estimate.margin_wording import MARGIN_HEADING, margin_headings, margin_sentences, margin_table
from controller.estimate.markup import tag
from controller.estimate.notices import notices_of
from controller.estimate.payback import (
    PARTS_HEADING,
    WIRING_TITLES,
    parts_sentence,
    parts_table,
    payback_sentences,
)
from controller.estimate.wording import (
    WAYS,
    WAYS_EXPLAINED,
    TableRow,
    conclusion_of,
    period_in_words,
    table_of,
)
from controller.estimate.year import Estimate


def page_of(found: Estimate, equipment_cost: float | None = None) -> str:
    """Return the estimate as a self-contained HTML page. With `equipment_cost`, it gives the payback time."""
    name, conclusion = found.inputs.written.site.name, conclusion_of(found)
    ways = _table(WAYS.values(), table_of(found))
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag(
            "meta",
            http_equiv="Content-Security-Policy",
            content="default-src 'none'; style-src 'unsafe-inline'",
        ),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{name}: the cost of battery charging"),
        tag("style", files("controller.estimate").joinpath("page.css").read_text(encoding="utf-8")),
    )
    body = tag(
        "body",
        tag(
            "header", tag("b", name), tag("span", f"Battery charging, estimated for {period_in_words(found)}")
        ),
        *(tag("p.notice", notice) for notice in notices_of(found.inputs)),
        tag(
            f"section.answer.{found.verdict}",
            tag("h1", conclusion.headline),
            *(tag("p", s) for s in conclusion.sentences),
        ),
        _section("The year in three ways", tag("p.note", WAYS_EXPLAINED), ways),
        _parts(found, equipment_cost),
        *([_margin(found)] if found.margin else []),
        _section(
            "What could change this", tag("ul", *(tag("li", caution) for caution in cautions_of(found)))
        ),
        _section("Electricity for charging, month by month", months_chart(found)),
        _section("A typical working day", day_chart(found)),
        _section("The fleet", _fleet(found)),
        tag("section.long", tag("h2", "Assumptions"), _assumptions(found)),
    )
    return f"<!doctype html>\n{tostring(tag('html', head, body, lang='en'), 'unicode', method='html')}\n"


def _section(heading: str, *content: Element) -> Element:
    return tag("section", tag("h2", heading), *content)


def _table(headings: Iterable[str], rows: Iterable[TableRow]) -> Element:
    head = tag("tr", tag("td"), *(tag("th", heading, scope="col") for heading in headings))
    body = (_row("tr.total" if row.is_total else "tr", row.label, row.cells) for row in rows)
    return tag("div.wide", tag("table", tag("thead", head), tag("tbody", *body)))


def _margin(found: Estimate) -> Element:
    sentences = tag("p.lead", " ".join(margin_sentences(found)))
    return _section(MARGIN_HEADING, sentences, _table(margin_headings(found), margin_table(found)))


def _parts(found: Estimate, equipment_cost: float | None) -> Element:
    site = found.inputs.year.site
    return _section(
        PARTS_HEADING,
        tag("p.lead", " ".join(payback_sentences(found, equipment_cost))),
        tag("p.note", parts_sentence(site)),
        _table(WIRING_TITLES, parts_table(site)),
    )


def _fleet(found: Estimate) -> Element:
    headings, *rows = fleet_table(found.inputs)
    head = tag("thead", tag("tr", *(tag("th", heading, scope="col") for heading in headings)))
    return tag(
        "div.wide", tag("table.fleet", head, tag("tbody", *(_row("tr", row[0], row[1:]) for row in rows)))
    )


def _row(name: str, label: str, cells: list[str]) -> Element:
    return tag(name, tag("th", label, scope="row"), *(tag("td", cell) for cell in cells))


def _assumptions(found: Estimate) -> Element:
    topics = assumptions_of(found).items()
    return tag(
        "dl",
        *(tag("div", tag("dt", topic), tag("dd", *(tag("p", s) for s in said))) for topic, said in topics),
    )
