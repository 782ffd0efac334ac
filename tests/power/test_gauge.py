import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers.power.gauge import PowerGauge
from drivers.power.presets import PRESETS
from drivers.power.source import PowerSource

VICTRON = "N/c0619ab1/pvinverter/20/Ac/Power"
SOLAREDGE = b'{"pv_production": 936, "grid": {"power": -936}}'
SAMPLES = {
    "opendtu": ("solar/ac/power", b"936.0"),
    "ahoydtu": ("inverter/roof/ch0/P_AC", b"936"),
    "victron": (VICTRON, b'{"value": 936}'),
    "tasmota": ("tele/pv/SENSOR", b'{"Time": "2024-05-01T12:00:00", "ENERGY": {"Power": 936}}'),
    "shelly-pro-3em": ("shelly/status/em:0", b'{"id": 0, "total_act_power": 936.0}'),
    "evcc": ("evcc/site/pvPower", b"936"),
    "evcc-grid": ("evcc/site/grid/power", b"936"),
    "solaredge2mqtt": ("solaredge/powerflow", SOLAREDGE),
    "solaredge2mqtt-grid": ("solaredge/powerflow", SOLAREDGE),
    "home-assistant": ("ha/sensor/pv/state", b"936"),
}


def gauge_of(*, solar=True, peak_kw=60, **keys):
    return PowerGauge([PowerSource(**{"topic": "sun", **keys})], solar=solar, peak_kw=peak_kw)


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_reads_its_publisher(preset):
    topic, payload = SAMPLES[preset]
    keys = {"topic": topic} if PRESETS[preset].topic_shape else {}
    gauge = PowerGauge([PowerSource(preset=preset, unit="W", **keys)], solar="grid" not in preset)
    assert topic in gauge.topics
    gauge.hear(topic, payload, False, 0)
    assert gauge.power_kw(0) == pytest.approx(0.936)


@pytest.mark.parametrize(
    ("keys", "payload", "power_kw"),
    [
        ({"unit": "kW"}, b" 1.5\n", 1.5),
        ({}, b'"1500"', 1.5),
        ({"sign": -1}, b"-1500", 1.5),
        ({}, b"-12.5", 0),
        ({}, b"0", 0),
        ({"json_path": "phases.1.w"}, b'{"phases": [{"w": 1}, {"w": "1500"}]}', 1.5),
        ({"preset": "tasmota"}, b'{"ENERGY": {"Power": [500, 500, 500]}}', 1.5),
        ({"solar": False}, b"-40000", -40),
    ],
)
def test_unit_sign_and_path(keys, payload, power_kw):
    gauge = gauge_of(**keys)
    gauge.hear("sun", payload, False, 0)
    assert gauge.power_kw(1) == power_kw
    assert list(gauge.faults(1)) == []


NOT_NUMBERS = [b"null", b'"unavailable"', b'"unknown"', b"NaN", b"Infinity", b"1e999", b"true", b"[]", b"{}"]
IMPOSSIBLE = [b"4294967295", b"91000", b"-30000", b"9" * 400]
BROKEN = [b"", b"unavailable", b"\xff\xfe", b"1,5", b"[" * 50_000, b" " * 70_000 + b"1"]


@pytest.mark.parametrize("json_path", [None, "value"])
@pytest.mark.parametrize("value", NOT_NUMBERS + IMPOSSIBLE + BROKEN, ids=lambda value: repr(value[:14]))
def test_what_is_no_reading_ends_the_last_one(value, json_path):
    shape = b'{"value": %s}' if json_path else b"%s"
    gauge = gauge_of(json_path=json_path)
    gauge.hear("sun", shape % b"5000", False, 0)
    assert gauge.power_kw(0) == 5
    gauge.hear("sun", shape % value, False, 1)
    assert gauge.power_kw(1) is None
    assert list(gauge.faults(1)) == ["sun"]


@pytest.mark.parametrize(
    ("keys", "payload", "hint"),
    [
        ({"unit": "kW"}, b"936", "check unit"),
        ({}, b"-9000", "check sign"),
        ({}, b'{"value": 1}', "set json_path"),
        ({"json_path": "power"}, b'{"value": 1}', "check json_path"),
    ],
)
def test_a_setting_that_does_not_fit_the_payload_is_named(keys, payload, hint):
    gauge = gauge_of(**keys)
    gauge.hear("sun", payload, False, 0)
    assert hint in gauge.faults(0)["sun"]


def test_a_retained_reading_is_never_fresh_and_renews_nothing():
    gauge = gauge_of()
    gauge.hear("sun", b"9000", True, 0)
    assert gauge.power_kw(0) is None
    gauge.hear("sun", b"5000", False, 0)
    gauge.hear("sun", b"9000", True, 299)
    assert (gauge.power_kw(300), gauge.power_kw(301)) == (5, None)


def test_a_clock_that_steps_back_does_not_keep_a_reading_fresh():
    gauge = gauge_of()
    gauge.hear("sun", b"5000", False, 3600)
    assert gauge.power_kw(0) is None


def test_inverters_are_summed_while_they_are_fresh():
    gauge = PowerGauge([PowerSource(topic="east"), PowerSource(topic="west", stale_after_s=10)], solar=True)
    for topic in ("east", "west", "other"):
        gauge.hear(topic, b"2000", False, 0)
    assert (gauge.power_kw(10), list(gauge.faults(10))) == (4, [])
    assert (gauge.power_kw(11), list(gauge.faults(11))) == (2, ["west"])


def test_opendtu_is_not_believed_while_it_says_that_it_is_not_valid():
    gauge = gauge_of(preset="opendtu", topic="roof/ac/power")
    assert gauge.topics == ["roof/ac/power", "roof/ac/is_valid"]
    gauge.hear("roof/ac/is_valid", b"0", True, 0)
    gauge.hear("roof/ac/power", b"700", False, 0)
    assert gauge.power_kw(0) is None
    gauge.hear("roof/ac/is_valid", b"1", False, 0)
    assert gauge.power_kw(0) == 0.7


def test_victron_is_kept_alive_once_for_all_its_inverters_even_over_a_clock_step():
    topics = (VICTRON, VICTRON.replace("/20/", "/21/"))
    gauge = PowerGauge([PowerSource(preset="victron", topic=topic) for topic in topics], solar=True)
    due = [("R/c0619ab1/keepalive", b"")]
    assert [gauge.keepalives(now) for now in (1000, 1029, 1030, 0)] == [due, [], due, due]


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"preset": "victron"}, "N/<id>/pvinverter"),
        ({"preset": "victron", "topic": "power"}, "add keepalive_topic"),
        ({"preset": "home-assistant", "topic": "a"}, "add unit"),
        ({"preset": "victorn", "topic": "a"}, "victron"),
        ({"preset": [], "topic": "a"}, "victron"),
        ({"topic": "inverter/+/power"}, "wildcards"),
    ],
)
def test_a_mistake_in_a_source_names_its_remedy(keys, remedy):
    with pytest.raises(ValidationError, match=remedy):
        PowerSource(**keys)


@given(st.binary() | st.floats().map(lambda x: b'{"a": [%r]}' % x), st.sampled_from([None, "a", "a.0"]))
def test_no_payload_raises_or_gives_impossible_sun(payload, json_path):
    gauge = gauge_of(json_path=json_path)
    gauge.hear("sun", payload, False, 0)
    assert 0 <= (gauge.power_kw(0) or 0) <= 90


def test_one_unreachable_opendtu_inverter_does_not_hide_the_others():
    sources = [PowerSource(preset="opendtu", topic=f"solar/{serial}/0/power") for serial in (11, 12)]
    gauge = PowerGauge(sources, solar=True)
    for serial, reachable in ((11, b"1"), (12, b"0")):
        gauge.hear(f"solar/{serial}/status/reachable", reachable, False, 0)
        gauge.hear(f"solar/{serial}/0/power", b"700", False, 0)
    assert (gauge.power_kw(0), list(gauge.faults(0))) == (0.7, ["solar/12/0/power"])
