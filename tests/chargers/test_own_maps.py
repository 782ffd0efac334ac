"""What a site's own map file can say, and how its mistakes are reported."""

import math
import re

import pytest

from drivers.chargers.probe import probe
from drivers.chargers.reading import State, Want
from drivers.chargers.rules import Interpreter, position
from drivers.maps.loader import BadMap, load_map
from drivers.maps.points import Input
from drivers.simulated.chargers import Fault
from tests.support.paths import ROOT

ENABLE = "[enable]\naddress = 0\n"
FLOAT_ENABLE = ENABLE + 'type = "float32"\n'

AWKWARD = """
merge_reads = false
channels = 2
[enable]
address = 300
stride = 1000
function = 16
on = 16
[state]
address = 299
stride = 1000
type = "ascii"
values = { empty = ["A1"], connected = ["B1"], charging = ["C2"], complete = ["B2"], fault = ["F"] }
[power_kw]
address = 301
stride = 1000
type = "int32"
word_order = "low_first"
scale = 0.001
[watchdog]
on_expiry = "on"
timeout = { address = 5018, stride = 1, read_back = { table = "input", address = 1602 } }
start = [{ address = 5030, stride = 1, value = 1 }]
"""


async def test_an_awkward_device(bench):
    model = bench.map(AWKWARD)
    chargers = await bench.serve(a={"model": model}, b={"model": model, "channel": 2, "watchdog_s": 30})
    tap = await bench.tap()
    chargers["b"].plug([70])
    room = bench.control()
    room.want("b", Want.CHARGE)
    assert (await room.sees("b", State.CHARGING)).power_kw == 70
    await room.polls("b")
    await room.sees("a", State.EMPTY, problem=False)
    assert set(tap.writes) == {"1005140001020010", "06139a003c", "06139b001e", "0613a60001", "0613a70001"}
    assert await bench.exchange("0305130001") == "0302" + b"C2".hex()
    assert await bench.exchange("0305150002") == "030411700001"
    assert await bench.exchange("0406430001") == "0402001e"
    assert await bench.exchange("0305130002") == "8302"


async def test_a_setpoint_that_expires_is_rewritten(bench):
    model = bench.map('[enable]\naddress = 1210\ntype = "float32"\non = 16.1\nexpires_s = 1.2')
    charger = (await bench.serve(a={"model": model}))["a"]
    charger.plug([8])
    room = bench.control(poll_s=600)
    room.want("a", Want.HOLD)
    await bench.until(lambda: charger.writes >= 4)
    assert charger.starts == 0
    await room.die()
    await bench.until(lambda: charger.starts)


def read_nan_until_written(unit, setting):
    """Make a setting read NaN until its first write, and return the list of the values written to it."""
    written = []
    unit.accept(setting, written.append)
    unit.serve(setting, lambda: setting.encode(written[-1] if written else math.nan))
    return written


@pytest.mark.parametrize("invert", [False, True])
@pytest.mark.parametrize("want", [Want.CHARGE, Want.STOP])
async def test_an_enable_that_reads_nan_is_reported_and_written(bench, want, invert):
    chargers = await bench.serve(a={"model": bench.map(FLOAT_ENABLE), "invert": invert})
    written = read_nan_until_written(chargers.unit_of("a"), bench.wirings["a"].map.enable)
    room = bench.control()
    await room.polls("a")
    unknown = room.readings["a"][-1]
    room.want("a", want)
    await room.polls("a")
    assert written == [(want is Want.CHARGE) != invert]
    await room.sees("a", enabled=want is Want.CHARGE, problem=False)
    assert (unknown.enabled, unknown.problem) == (False, "says that its enable is unavailable")


async def test_a_switch_off_is_not_confirmed_by_nan(bench):
    chargers = await bench.serve(a={"model": bench.map(FLOAT_ENABLE)})
    enable = bench.wirings["a"].map.enable
    chargers.unit_of("a").serve(enable, lambda: enable.encode(math.nan))
    room = bench.control()
    room.want("a", Want.STOP)
    await room.polls("a", 40)
    assert room.readings["a"][-1].problem == "says that its enable is unavailable"
    assert 2 <= chargers["a"].writes < 15


async def test_renewing_an_enable_that_reads_nan_cuts_no_held_charge(bench):
    model = bench.map(FLOAT_ENABLE + "expires_s = 1.2\ninvert = true\n[power_kw]\naddress = 2")
    chargers = await bench.serve(a={"model": model})
    enable = bench.wirings["a"].map.enable
    chargers["a"].plug([8])
    room = bench.control()
    room.want("a", Want.CHARGE)
    await room.polls("a")
    await room.sees("a", State.CHARGING, enabled=True)
    written = []
    chargers.unit_of("a").accept(enable, written.append)
    chargers.unit_of("a").serve(enable, lambda: enable.encode(math.nan))
    room.want("a", Want.HOLD)
    await bench.until(lambda: len(written) >= 3)
    assert set(written) == {enable.off}


@pytest.mark.parametrize("charge_unaided", [False, True])
async def test_a_fallback_that_reads_nan_is_written(bench, charge_unaided):
    watchdog = '[watchdog]\ntimeout = { address = 10 }\nfallback = { address = 20, type = "float32" }'
    chargers = await bench.serve(a={"model": bench.map(ENABLE + watchdog)})
    written = read_nan_until_written(chargers.unit_of("a"), bench.wirings["a"].map.watchdog.fallback)
    room = bench.control()
    room.bank.set_fallback(charge_unaided)
    room.want("a", Want.HOLD)
    await room.polls("a")
    assert written == [charge_unaided]


async def test_the_probe_fails_an_enable_that_reads_nan(bench):
    chargers = await bench.serve(a={"model": bench.map(FLOAT_ENABLE)})
    read_nan_until_written(chargers.unit_of("a"), bench.wirings["a"].map.enable)
    (finding,) = await probe(bench.wirings)
    assert (finding.ok, finding.cause) == (False, "says that its enable is unavailable")


async def test_states_and_a_fault_code_as_bits_of_one_register(bench):
    text = """[enable]\ntable = "coil"\naddress = 4\nfunction = 15\ninvert = true
    [state]\naddress = 1\nmask = 0x00FF\nbits = { fault = 0x80, charging = 0x04 }\nvalues = { idle = [1] }
    [fault_code]\naddress = 1\nmask = 0xFF00"""
    charger = (await bench.serve(a={"model": bench.map(text)}))["a"]
    tap = await bench.tap()
    room = bench.control()
    room.want("a", Want.HOLD)
    await room.sees("a", State.IDLE, enabled=False)
    assert tap.writes == ["0f000400010101"]
    charger.inject(Fault.FAULT_CODE, code=1)
    await room.sees("a", State.FAULT, problem="fault code 256")


async def test_the_example_in_the_docs_works(bench):
    example = re.search(r"```toml\n(# acme\.toml.*?)```", (ROOT / "docs/modbus.md").read_text(), re.DOTALL)
    (await bench.serve(a={"model": bench.map(example[1])}))["a"].plug([8])
    room = bench.control()
    room.want("a", Want.CHARGE)
    await room.polls("a")
    assert (await room.sees("a", State.CHARGING, problem=False)).power_kw == 8


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ({"type": "int16"}, [0xFFFE], -2),
        ({"type": "uint32"}, [1, 2], 65538),
        ({"type": "uint32", "word_order": "low_first"}, [2, 1], 65538),
        ({"type": "int32"}, [0xFFFF, 0xFFFD], -3),
        ({"type": "uint64", "word_order": "low_first"}, [0, 0, 0, 1], 2**48),
        ({"type": "float32"}, [0x4366, 0x8000], 230.5),
        ({"type": "float64"}, [0x3FF8, 0, 0, 0], 1.5),
        ({"type": "ascii", "length": 3}, [0x4332, 0x2000, 0x4141], "C2"),
        ({"mask": 0x0F00}, [0x1234], 0x0200),
        ({"type": "float32"}, [0xFFFF, 0xFFFF], None),
        ({"unavailable": [0xFFFF], "mask": 0xFF}, [0xFFFF], None),
        ({"type": "int32", "unavailable": [-(2**31)]}, [0x8000, 0], None),
    ],
)
def test_decoding(keys, words, value):
    assert Input(address=0, **keys).decode(words) == value


@pytest.mark.parametrize(
    ("state", "problem"), [(None, "unavailable"), (9, "state 9, which its map does not")]
)
async def test_a_state_that_is_not_understood_is_never_held_off(bench, state, problem):
    values = {"enable": 1, "state": state, "fault_code": 0, "power_kw": None, "energy_kwh": 5}
    reading = Interpreter(bench.wiring()).reading(values)
    assert (reading.state, reading.power_kw) == (State.UNKNOWN, None)
    assert problem in reading.problem
    assert position(Want.HOLD, reading, reports_state=True, adopt=False) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "add [enable] for a charger"),
        ("[enable", "not valid TOML"),
        ("x = " + "[" * 5000, "not valid TOML"),
        ("#" * 1_000_001, "too large"),
        ("[enable]\nadress = 1", "enable.adress: unknown key; did you mean 'address'?"),
        ("[enable]\non = 2", "enable.address: missing"),
        ("[enable]\naddress = 400001", "enable.address: Input should be less than or equal to 65535"),
        (ENABLE + 'table = "input"', "enable: the input table cannot be written"),
        (ENABLE + "function = 5", "use 6 or 16"),
        (ENABLE + "on = 70000", "70000 does not fit type uint16"),
        (ENABLE + "on = 0", "must differ"),
        (ENABLE + "also_off = [1]", "must differ"),
        ("sleeps_when_empty = true\n" + ENABLE, "could not be told from failure"),
        (
            ENABLE + "[state]\naddress = 1\nbits = { charging = 1, idle = 2, by_power = 4 }",
            "[power_kw]",
        ),
        (ENABLE + 'table = "coil"\non = 2', "2 does not fit a coil"),
        ("channels = 4\n" + ENABLE, "needs a `stride`"),
        ("channels = 4\n" + ENABLE + "stride = 30000", "past the last address"),
        (ENABLE + "[state]\naddress = 1\nvalues = { charging = [1], idle = [1] }", "listed twice"),
        (ENABLE + "[state]\naddress = 1\nvalues = { idle = [1] }", "must name `charging`"),
        (
            ENABLE + "[state]\naddress = 1\nvalues = { charged = [1] }",
            "state.values.charged: Input should be",
        ),
        (ENABLE + '[state]\naddress = 1\nvalues = { charging = ["C"] }', "does not fit type uint16"),
        (ENABLE + "[state]\naddress = 1\nmask = 0xF0\nvalues = { charging = [1] }", "outside `mask`"),
        (ENABLE + '[power_kw]\naddress = 1\ntype = "ascii"', "must be a number"),
        (ENABLE + "[power_kw]\naddress = 1\nscale = nan", "power_kw.scale"),
        (ENABLE + "[watchdog]\ntimeout = { address = 1 }", "say what expiry does"),
        (ENABLE + "[watchdog]\nstop = [{ address = 1, valeu = 1 }]", "did you mean 'value'?"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_mistake_names_file_key_and_remedy(tmp_path, text, message):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(BadMap, match=re.escape(message)) as error:
        load_map("own.toml", tmp_path)
    assert str(tmp_path / "own.toml") in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_map_saved_on_windows_reads_the_same(tmp_path, encoding):
    (tmp_path / "clean.toml").write_text(AWKWARD)
    (tmp_path / "own.toml").write_text("# Ladegerät\n" + AWKWARD, encoding=encoding, newline="\r\n")
    assert load_map("own.toml", tmp_path) == load_map("clean.toml", tmp_path)


def test_an_edited_map_is_read_again(tmp_path):
    for address in (1, 2):
        (tmp_path / "own.toml").write_text(f"[enable]\naddress = {address}")
        assert load_map("own.toml", tmp_path).enable.address == address
