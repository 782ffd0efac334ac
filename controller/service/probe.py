"""Test a site's devices and broker without switching anything, and send test notifications."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from controller.notify.letters import trial_letter
from controller.site.model import Site
from drivers.chargers.probe import Finding, probe
from drivers.mqtt.message import MqttMessage
from drivers.mqtt.probe import probe_broker
from drivers.notify.courier import deliver
from drivers.notify.receivers import Receiver
from drivers.power.balance import SitePower, check_balance
from drivers.power.gauge import PEAK_MARGIN, PowerGauge
from drivers.power.modbus_source import Role
from drivers.power.presets import PRESETS, Preset
from drivers.power.probe import probe_sources
from drivers.power.source import PowerSource

LISTEN_S = 5.0
_LARGEST_IMPORT_KW = 20_000.0
_MOST_TIMES_THE_LIMIT = 5
_SILENT = f"nothing in {LISTEN_S:g} s"


async def probe_site(site: Site) -> list[Finding]:
    """Test the broker, meters, inverters, inhibit and chargers without switching, and return the findings."""
    sources = [(role, source) for role, source in site.power_sources if isinstance(source, PowerSource)]
    gauge = PowerGauge([source for _, source in sources], solar=False)
    topics = gauge.topics + ([site.inhibit.topic] if site.inhibit else [])
    broker, (polled, chargers) = await asyncio.gather(
        probe_broker(site.mqtt, topics, LISTEN_S, gauge.keepalives(0.0)), _probe_modbus(site)
    )
    if broker.failure:
        no_broker = Finding("broker", False, f"no connection to {site.mqtt.address}", broker.failure)
        return [no_broker, *_with_balance(site, polled, chargers), *chargers]

    findings = [Finding("broker", True, f"connected to {site.mqtt.address}")]
    heard_powers = [(role, _reading(site, role, source, broker.messages)) for role, source in sources]
    findings += _with_balance(site, heard_powers + polled, chargers)
    if site.inhibit:
        if heard := broker.messages.get(site.inhibit.topic):
            state = "stops charging" if site.inhibit.is_active(heard.payload) else "clear"
            findings.append(Finding("inhibit", True, state))
        else:
            findings.append(Finding("inhibit", False, _SILENT, "check the topic, and publish it retained"))
    return findings + chargers


async def probe_receivers(site: Site, receivers: Sequence[Receiver]) -> list[Finding]:
    """Send a test notification to each receiver, and return for each a finding about its delivery."""
    findings = []
    for receiver in receivers:
        service, fault, _ = await deliver(receiver, trial_letter(site))
        read = "the test was not delivered" if fault else f"{service} took the test"
        findings.append(Finding(f"notify line {receiver.line}", not fault, read, fault))
    return findings


async def _probe_modbus(site: Site) -> tuple[list[tuple[Role, Finding]], list[Finding]]:
    """Test the site's Modbus devices. Return the inverters' and grid meter's findings, then the chargers'.

    The chargers are tested first and on their own, since the others may share their gateway.
    """
    chargers = await probe(site.charger_named)
    limit_kw, peak_kw = site.site.grid_limit_kw, site.solar and site.solar.peak_kw
    most_kw: dict[Role, float] = {
        "solar": peak_kw * PEAK_MARGIN if peak_kw else _LARGEST_IMPORT_KW,
        "meter": limit_kw * _MOST_TIMES_THE_LIMIT + (peak_kw or 0) if limit_kw else _LARGEST_IMPORT_KW,
    }
    findings = await probe_sources(site.modbus_sources, site.charger_named, most_kw)
    return [(role, each) for (role, _), each in zip(site.modbus_sources, findings, strict=True)], chargers


def _with_balance(
    site: Site, powers: Sequence[tuple[Role, Finding]], chargers: Sequence[Finding]
) -> list[Finding]:
    """Return the findings in `powers`, with the grid meter's checked against solar output and charger load.

    A meter reading that does not agree with them gets a likely cause, and fails if it is certainly wrong. The
    meter's finding comes last.
    """
    inverters = [finding for role, finding in powers if role == "solar"]
    meter = next((finding for role, finding in powers if role == "meter"), None)
    if site.meter is None or meter is None or meter.power_kw is None:
        return [*inverters, meter] if meter else inverters
    measured = {finding.name: finding.power_kw or 0.0 for finding in chargers}
    drawn_kw = sum(measured.get(f"{name} meter", measured[name]) for name in site.charger_named)
    outputs = [finding.power_kw for finding in inverters if finding.power_kw is not None]
    least_kw = most_kw = sum(outputs)
    if site.solar and not 0 < len(site.solar.inverters) == len(outputs):
        most_kw = site.solar.peak_kw or math.inf
    if doubt := check_balance(SitePower(meter.power_kw, drawn_kw, least_kw, most_kw), site.meter):
        cause = "; ".join(filter(None, (doubt.cause, meter.cause)))
        meter = replace(meter, ok=meter.ok and not doubt.is_certain, cause=cause)
    return [*inverters, meter]


def _reading(site: Site, role: Role, source: PowerSource, messages: Mapping[str, MqttMessage]) -> Finding:
    name, heard = f"{role} {source.topic}", messages.get(source.topic)
    if heard is None or heard.retained:
        # This is not a failure: many devices publish only every few minutes, and inverters sleep at night.
        read = _SILENT if heard is None else "only a retained value"
        preset = PRESETS[source.preset] if source.preset else Preset({})
        return Finding(name, True, read, f"it may be asleep or slow; if it stays so, {preset.if_silent}")
    peak_kw = site.solar.peak_kw if site.solar and role == "solar" else None
    gauge = PowerGauge([source], solar=role == "solar", peak_kw=peak_kw)
    gauge.hear(heard.topic, heard.payload, retained=False, now=0.0)
    if (power_kw := gauge.power_kw(0.0)) is None:
        return Finding(
            name, False, ascii(heard.payload[:40].decode(errors="replace")), gauge.faults(0.0)[source.topic]
        )
    if validity := messages.get(source.valid_topic or ""):
        gauge.hear(validity.topic, validity.payload, validity.retained, now=0.0)
    doubt = gauge.faults(0.0).get(source.topic)
    if doubt and source.preset == "opendtu" and source.topic.endswith("ac/power"):
        doubt += ", as it does when any one inverter is out of reach; list each inverter by its own topic"
    return Finding(name, True, f"{power_kw:g} kW", doubt, None if doubt else power_kw)
