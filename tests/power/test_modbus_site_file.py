"""`[meter]` and `[solar]` with a `model`, and the bundled meters' bytes on the wire."""

import contextlib
import struct

import jsonschema
import pytest

from controller.demo.loopback import on_loopback
from controller.errors import BadInput
from controller.site.load import parse_site
from controller.site.model import Site
from drivers.chargers.link import Link
from drivers.chargers.unit import Unit
from drivers.clock import HandClock
from drivers.maps.plan import plan_reads
from drivers.maps.points import Point
from drivers.simulated.chargers import SimulatedChargers
from tests.support.bench import charger, kind
from tests.support.site_power import modbus_site

SDM = {"model": "eastron-sdm630", "host": "192.0.2.10"}
SUNSPEC = {"model": "sunspec", "host": "192.0.2.11"}


def tables(**more):
    usual = {"site": {"timezone": "UTC"}, "tariff": {"price_per_kwh": 0.1}, "battery_types": [kind()]}
    return {**usual, "chargers": [charger(1)], **more}


@pytest.fixture(scope="module")
def schema():
    schema = Site.model_json_schema()
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


@pytest.mark.parametrize(
    ("more", "names"),
    [
        ({"meter": SDM}, ["192.0.2.10:502 unit 1"]),
        ({"solar": {**SUNSPEC, "port": 1502, "unit": 126, "peak_kw": 60}}, ["192.0.2.11:1502 unit 126"]),
        ({"solar": {"topic": "sun", "unit": "kW"}}, ["sun"]),
        ({"solar": {"inverters": [SUNSPEC, {"topic": "sun"}]}}, ["192.0.2.11:502 unit 1", "sun"]),
        ({"solar": SUNSPEC, "meter": {**SUNSPEC, "sign": -1}}, ["192.0.2.11:502 unit 1"] * 2),
        ({"meter": {**SDM, "host": "127.0.0.1", "port": 5020, "unit": 2}}, ["127.0.0.1:5020 unit 2"]),
    ],
)
def test_valid_tables_also_fit_the_schema(more, names, schema):
    assert [source.name for _, source in parse_site(tables(**more)).power_sources] == names
    schema.validate(tables(**more))


@pytest.mark.parametrize(
    ("more", "mistake"),
    [
        (
            {"meter": {**SDM, "model": "sunspeck"}},
            "meter.model: unknown model 'sunspeck'; did you mean 'sunspec'",
        ),
        ({"meter": {**SDM, "model": "generic"}}, "meter.model: generic has an [enable]"),
        ({"meter": {**SDM, "model": "absent.toml"}}, "meter.model: there is no map file"),
        ({"meter": {**SDM, "model": 630}}, 'meter.model: write this as text in "quotes"'),
        ({"meter": {"model": "sunspec"}}, "meter.host: this is required to run the room"),
        ({"meter": {**SDM, "unit": "kW"}}, "meter.unit: with a `model` this is the Modbus unit id"),
        ({"meter": {**SDM, "unit": 256}}, "meter.unit: it should be less than or equal to 255"),
        ({"meter": {**SDM, "channel": 2}}, "meter.channel: eastron-sdm630 has no channel 2"),
        ({"meter": {**SDM, "prot": 502}}, 'meter.prot: unknown key; did you mean "port"'),
        ({"meter": {**SDM, "topic": "meter"}}, "meter: `topic` is for a reading on MQTT"),
        ({"meter": {"host": "192.0.2.10"}}, "meter: `host` is for a reading over Modbus"),
        ({"meter": "eastron-sdm630"}, "meter: this must be a table"),
        (
            {"meter": {**SDM, "host": "127.0.0.1", "port": 5020}},
            "meter: 127.0.0.1:5020 unit 1 is also charger C1",
        ),
        (
            {"meter": {**SDM, "host": "127.0.0.1", "port": 5020, "unit": 2, "framing": "rtu_over_tcp"}},
            'meter: 127.0.0.1:5020 speaks tcp for charger C1: set framing = "tcp"',
        ),
        ({"solar": SDM, "meter": SDM}, "meter: 192.0.2.10:502 unit 1 is also an inverter"),
        ({"solar": {**SUNSPEC, "port": 0}}, "solar.port: it should be greater than or equal to 1"),
        ({"solar": {"inverters": [SUNSPEC, SUNSPEC]}}, "solar: two inverters name the same reading"),
        ({"solar": {"inverters": [SUNSPEC], "port": 502}}, "solar.port: beside [[solar.inverters]]"),
    ],
)
def test_a_mistake_gets_one_line_with_its_key(more, mistake):
    with pytest.raises(BadInput) as refusal:
        parse_site(tables(**more))
    (line,) = str(refusal.value).splitlines()
    assert line.startswith(f"site.toml: {mistake}")


@pytest.mark.parametrize("purpose", ["simulate", "estimate"])
def test_a_model_needs_no_host_until_the_room_runs(purpose):
    bare = {"model": "sunspec"}
    site = parse_site(tables(meter=bare, solar={"inverters": [bare, bare]}), purpose=purpose)
    assert len(site.modbus_sources) == 3


def test_a_map_file_is_found_beside_the_site_file(tmp_path):
    (tmp_path / "own.toml").write_text('port = 4196\nframing = "rtu_over_tcp"\n[power_kw]\naddress = 7')
    site = parse_site(tables(solar={**SDM, "model": "own.toml"}), tmp_path / "site.toml")
    assert site.solar.inverters[0].endpoint == ("192.0.2.10", 4196, "rtu_over_tcp")


def test_a_rehearsal_cannot_reach_the_real_meter():
    site = on_loopback(parse_site(tables(meter=SDM, solar=SUNSPEC)), 1883, 0, 60)
    assert {source.endpoint.host for _, source in site.modbus_sources} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("model", "table", "registers"),
    [
        ("eastron-sdm630", "input", {52: "c7629000", 72: "44bb8000"}),
        ("janitza-umg96rm", "holding", {19026: "c7629000", 19068: "49b71b00"}),
        ("siemens-pac2200", "holding", {65: "c7629000", 801: "4136e36000000000"}),
        ("schneider-iem3000", "holding", {3059: "c2680000", 3203: "000000000016e360"}),
        ("carlo-gavazzi-em24", "input", {40: "2660fff7", 52: "3a980000"}),
    ],
)
async def test_an_export_of_58_kw_and_1500_kwh_on_the_wire(model, table, registers):
    """The driver and the simulation read the same map, so here the registers are spelt out."""
    site = modbus_site({"model": model})
    meter, gateway = site.meter, SimulatedChargers(site.charger_named, HandClock(0))
    for address, text in registers.items():
        for offset, (word,) in enumerate(struct.iter_unpack(">H", bytes.fromhex(text))):
            point = Point(table=table, address=address + offset)
            gateway.unit_at(meter.endpoint, meter.unit, True).serve(point, lambda word=word: [word])
    async with gateway:
        with contextlib.closing(Link(meter.endpoint, meter.timing)) as link:
            values = await Unit(link, meter.unit).read(plan_reads(meter.map.polled, merge=True))
    read = [point.scaled(values[key]) for key, point in meter.map.polled.items()]
    assert read == pytest.approx([-58, 1500])
