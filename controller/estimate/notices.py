"""Say what a reader must know before an estimate's figures, and which key would change it."""

from collections.abc import Iterator

from controller.estimate.equipment import assumes_spares
from controller.estimate.inputs import Inputs
from controller.estimate.wording import counted

_NOTABLE_FLAT_SHARE = 0.02


def notices_of(inputs: Inputs) -> Iterator[str]:
    """Yield the warnings to show above an estimate: spares assumed or lacking, and flat batteries."""
    site = inputs.year.site
    for kind in inputs.written.battery_types:
        spares, is_undecided = site.type_named[kind.name].spare_count, "charging" not in kind.model_fields_set
        if assumes_spares(kind) and spares:
            usual = "Most lithium trucks have none. " * (kind.chemistry == "lithium")
            yield (
                f"{kind.name}: the site file gives no `spares`, so this estimate assumes "
                f"{counted(spares, 'spare')}. {usual}Write how many you have, or "
                'charging = "in_truck" if the batteries stay in their trucks.'
            )
        elif not (spares or kind.is_parked):
            why = "is taken to swap its batteries" if is_undecided else "swaps its batteries"
            yield (
                f"{kind.name} {why}, but has no spares. "
                'If the batteries stay in their trucks, write charging = "in_truck".'
            )
        if (share := inputs.flat_shares.get(kind.name, 0)) > _NOTABLE_FLAT_SHARE:
            has_breaks = any(shift.breaks for shift in site.shifts)
            lacking = ["`breaks` to the shifts"] * (not has_breaks) + ["top_ups = true"] * (
                not kind.has_top_ups
            )
            top_ups = f"add {' and '.join(lacking)}" if lacking else "list more `breaks`"
            yield (
                f"{kind.name}: the batteries are flat for {share:.0%} of the working time, and that work is "
                f"not counted. Check run_hours. If the trucks are plugged in during work, {top_ups}. "
                'If they swap, write charging = "both".'
            )
