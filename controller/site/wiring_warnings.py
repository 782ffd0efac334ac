"""Warn about charger addresses that are valid but probably mistaken."""

from collections import defaultdict
from collections.abc import Iterator

from controller.site.fleet import Charger
from controller.site.model import Site


def wiring_warnings(site: Site) -> Iterator[str]:
    """Yield a warning for each group of chargers that are set up as separate devices, but look like one.

    Such chargers share an endpoint and a multi-channel model, all use the same channel, and do not set
    `counting`. The site file's `count` raises the Modbus unit by default, whereas the outputs of a single
    relay board need the channel raised.
    """
    rows: defaultdict[object, list[Charger]] = defaultdict(list)
    for charger in site.chargers:
        if "counting" not in charger.model_fields_set:
            rows[charger.endpoint, charger.model].append(charger)
    for first, *others in rows.values():
        if others and first.map.channels > 1 and all(other.channel == first.channel for other in others):
            yield (
                f"{first.name} to {others[-1].name} are taken for {len(others) + 1} separate {first.model} "
                f"devices, on units {first.unit} to {others[-1].unit}. "
                'If they are the outputs of one device, add counting = "channel". '
                'Otherwise add counting = "unit"'
            )
