import pytest

from drivers.chargers.probe import Finding, probe
from drivers.chargers.reading import State
from drivers.simulated.chargers import Fault

MAP = """
merge_reads = {merge}
[enable]
address = {first}
[state]
table = "{table}"
address = {second}
values = {{ idle = [1], charging = [2] }}
[power_kw]
table = "{table}"
address = {third}
type = "{type}"
word_order = "{order}"
scale = 0.001
"""


def variant(shift=0, table="input", order="high_first", merge="true", type="uint32"):
    return MAP.format(first=10 + shift, second=20 + shift, third=21 + shift, **locals())


async def test_it_reads_everything_and_writes_nothing(bench):
    relay = {"model": "wago-750", "unit": 2, "invert": True, "meter": {"model": "eastron-sdm630", "unit": 3}}
    chargers = await bench.serve(a={}, b=relay, c={"unit": 4})
    chargers["b"].plug([8])
    chargers["c"].inject(Fault.FAULT_CODE, code=3)
    bench.clock.hours = 0.5
    tap = await bench.tap()
    assert await probe(bench.wirings) == [
        Finding("a", True, "empty, not enabled, 0 kW, 0 kWh"),
        Finding("b", True, "enabled"),
        Finding("b meter", True, "8 kW, 4 kWh"),
        Finding("c", False, "fault, not enabled, 0 kW, 0 kWh", "fault code 3"),
    ]
    assert not tap.writes


@pytest.mark.parametrize(
    ("device", "believed", "cause"),
    [
        ({}, {"shift": 1}, "one address lower"),
        ({}, {"shift": -1}, "one address higher"),
        ({}, {"order": "low_first"}, "word order"),
        ({"type": "float32"}, {"type": "float32", "order": "low_first"}, "word order"),
        ({}, {"table": "holding"}, "wrong table"),
        ({"merge": "false"}, {}, "merge_reads = false"),
        ({}, {"shift": 50}, "the map does not fit"),
    ],
)
async def test_a_mistake_in_the_map(bench, device, believed, cause):
    charger = (await bench.serve(a={"model": bench.map(variant(**device))}))["a"]
    charger.plug([8])
    await bench.exchange("06000a0001")
    [finding] = await probe({"a": bench.wiring(model=bench.map(variant(**believed)))})
    assert not finding.ok
    assert cause in finding.cause
    assert charger.writes == 1


@pytest.mark.parametrize(
    ("device", "believed", "cause"),
    [
        ({}, {"unit": 7}, "wrong unit: unit 1 answers"),
        ({"framing": "rtu_over_tcp"}, {"framing": "rtu_over_tcp", "unit": 7}, "wrong unit: unit 1 answers"),
        ({"unit": 40}, {}, "wrong unit, or the device is off"),
        ({"framing": "rtu_over_tcp"}, {}, 'framing = "rtu_over_tcp"'),
        ({}, {"framing": "rtu_over_tcp"}, 'framing = "tcp"'),
    ],
)
async def test_a_mistake_in_the_site_file(bench, monkeypatch, device, believed, cause):
    monkeypatch.setattr("drivers.chargers.probe_pace.LONGEST_DELAY_S", 0.1)
    monkeypatch.setattr("drivers.chargers.pace.CONNECT_DELAYS_S", ())
    await bench.serve(a=device)
    [finding] = await probe({"a": bench.wiring(timeout_s=0.3, **believed)})
    assert not finding.ok
    assert cause in finding.cause


async def test_a_closed_port(bench):
    findings = await probe({"a": bench.wiring(), "b": bench.wiring(unit=2)})
    assert [finding.cause.split(":")[0] for finding in findings] == ["connection refused"] * 2


@pytest.mark.parametrize("hides_latch", [False, True])
async def test_a_latched_watchdog(bench, hides_latch):
    chargers = await bench.serve(a={"model": "wago-750", "invert": True})
    charger, chargers.unit_of("a").hides_latch = chargers["a"], hides_latch
    await bench.exchange("050000ff00")
    charger.plug([8])
    await bench.exchange("0610000001")
    await bench.exchange("0610010020")
    await bench.until(lambda: charger.state is State.CHARGING)
    [finding] = await probe(bench.wirings)
    assert "watchdog has expired" in finding.cause
