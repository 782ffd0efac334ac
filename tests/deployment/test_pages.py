"""The commands of the installation, commissioning and backup pages, run as written and in that order.

They start from a wheel that is built here. They run as `nobody`, in a root folder that exists only in memory,
with a loopback and processes of its own and no systemd (`pages/box.py`). pip, Mosquitto, the daemon, the file
modes and the Modbus sockets are real.

`LEFT_OUT` is all that is not run. These programs have stand-ins (`pages/box.py`, `pages/stand_ins.py`):

- `python3` is the tests' own, and lends their packages to the new environment, since there is no network.
  pip is lent with them.
- `sudo` changes user with setpriv and asks for no password, since the machine may have no sudo.
- `useradd` gives the name to the uid of `daemon`, so that no account is made.
- `editor` makes two changes to the site file, and puts a price file beside the site file.
- `systemctl` starts the installed unit's command, with its user, umask, options, state folder and
  credentials, and waits until it is ready. It applies no sandbox; `confined.py` tries part of that.

What the pages ask people to do at the board and the chargers is not done, but for two swaps.
"""

import datetime as dt
import json
import os
import re
import subprocess
import sys

import pytest

from tests.support.paths import ROOT, program

# It needs the network. The tests need those packages anyway.
LEFT_OUT = {"sudo apt install python3-venv mosquitto mosquitto-clients"}
PAGES = [(ROOT / f"docs/{name}.md").read_text() for name in ("installation", "commissioning", "backup")]
# The page runs these in terminals of their own, until Ctrl-C.
TERMINALS = {
    "chargeroom devices trial.toml": "trial-devices",
    "chargeroom run trial.toml": "trial-run",
    "mosquitto_sub -t chargeroom/trucks": "trucks",
}
# The page says to put in your own figures. With too few spares the estimate simulates one week, not four.
OWN_FIGURES = "sed -i -E 's/trucks = [0-9]+/trucks = 3/; s/spares = [0-9]+/spares = 2/' site.toml"
# A time zone in which it is after 19:00, when power is expensive, so that a truck must wait at any real hour.
MAKE_IT_EVENING = """offset=$(printf %+d $((($(date -u +%-H) + 17) % 24 - 12)))
sed -i "s,Europe/Madrid,Etc/GMT$offset," trial.toml"""
AWAIT_TRUCK = """for _ in $(seq 600); do
    tail -n 1 /tmp/trucks.log | grep '"state":"waiting","start":"' && exit; sleep 0.1
done; exit 1"""
# The rehearsal's broker ends too, since a machine with systemd would have none beside the service.
END_TERMINALS = """grep -lsx mosquitto /proc/[0-9]*/comm | cut -d/ -f3 > /tmp/broker.pid
kill $(cat /tmp/*.pid)
for pid in $(cat /tmp/*.pid); do
    while grep -qs '^State:.[^Z]' /proc/$pid/status; do sleep 0.05; done
done"""
LOGIN = "-u scanner -P $(sudo cat /etc/chargeroom/logins/scanner)"
SPARES = r"""$(grep -oP '"Reach",.* spares = \K[0-9]+' /etc/chargeroom/site.toml)"""
AWAIT_STOCK = f"""for _ in $(seq 300); do
    mosquitto_sub {LOGIN} -t chargeroom/stock/Reach -C 1 |
        grep "\\"ready\\": *$(({SPARES} - %d))," && exit; sleep 0.1
done; exit 1"""
SWAP = f"""until [ "$(mosquitto_sub {LOGIN} -t chargeroom/status -C 1)" = online ]; do sleep 0.05; done
mosquitto_pub {LOGIN} -q 1 -t chargeroom/in/arrival -m '{{"type": "Reach"}}'
{AWAIT_STOCK}"""
DEVICES = """sudo chargeroom devices /etc/chargeroom/site.toml > /tmp/devices.log 2>&1 &
until grep -q 'at work' /tmp/devices.log; do sleep 0.05; done"""
AWAIT_PLAN = """login="-u controller -P $(sudo cat /etc/chargeroom/secrets/mqtt-password)"
until mosquitto_sub $login -t chargeroom/schedule -C 1 | grep '"charges": *.{'; do sleep 0.1; done"""
# The test's own commands, each run after the block that has these words.
AFTER = {
    "wire trial.toml": {"evening": MAKE_IT_EVENING},
    "chargeroom/trucks": {
        "parked": AWAIT_TRUCK,
        "with a broker running already": "/usr/sbin/mosquitto -d",
        "rehearsed devices": "chargeroom check trial.toml --probe",
        "rehearsed token": "try-token $(cat trial.state/board-token)",
        "end of the rehearsal": END_TERMINALS,
    },
    "site.toml --write\n": {
        "scanner": "sudo chargeroom install /etc/chargeroom/site.toml --login scanner --write --replace"
    },
    "sudo editor": {"devices": DEVICES},
    "--start": {
        "swap": SWAP % 1,
        "planned": AWAIT_PLAN,
        "token": "try-token $(sudo cat /var/lib/chargeroom/board-token)",
        "observing": "sudo grep running /var/log/chargeroom",
    },
    "restart chargeroom": {"switching": "sudo grep running /var/log/chargeroom"},
    "chargeroom backup": {"swap after the backup": SWAP % 2},
    "restored.db": {
        "restored": AWAIT_STOCK % 1,
        "replaced": "sudo find /var/lib/chargeroom -path '*/replaced-*/*'",
    },
}


def blocks_of(language):
    return [block for page in PAGES for block in re.findall(rf"^```{language}\n(.*?)^```", page, re.M | re.S)]


def test_no_command_is_overlooked():
    assert {line for block in blocks_of("sh") for line in block.splitlines()} >= LEFT_OUT
    for page in PAGES:
        assert set(re.findall(r"^ *```(\w+)", page, re.M)) == {"sh"}
        assert not re.findall(r"`(?:sudo|chargeroom|systemctl) [^`]+`", re.sub(r"(?s)```.*?```", "", page))


def test_the_way_to_a_planned_charge_is_short():
    readme = (ROOT / "README.md").read_text()
    path = re.findall(r"\]\((.*?)\)", re.search(r"\| \*\*The installer\*\* .*", readme)[0])
    pages = [readme, *((ROOT / name).read_text() for name in path)]
    assert pages[-2:] == PAGES[:2]
    assert len(pages) <= 4
    assert len(" ".join(pages).split()) <= 5000
    commands = "".join(block for block in blocks_of("sh") if block in PAGES[0])
    assert len(commands.splitlines()) <= 12
    assert not re.search(r"[;&|]", commands)


@pytest.mark.longest
def test_the_pages_lead_from_the_wheel_to_a_planned_truck_and_a_room_that_can_be_restored(tmp_path):
    steps = {}
    for block in blocks_of("sh"):
        steps[block] = "\n".join(as_run(line) for line in block.splitlines() if line not in LEFT_OUT)
        for words, checks in AFTER.items():
            steps |= checks if words in block else {}
    printed = run_in_a_box(tmp_path, steps)

    def output_of(words):
        [output] = [output for step, output in printed.items() if words in step]
        return output

    parked = json.loads(printed["parked"])
    truck = next(truck for truck in parked["trucks"] if truck["state"] == "waiting" and truck["start"])
    now = dt.datetime.fromisoformat(parked["updated"])
    start, ready, needed = (
        dt.datetime.fromisoformat(truck[key]) for key in ("start", "ready_at", "needed_at")
    )
    assert now.replace(hour=22, minute=0, second=0) <= start < ready <= needed
    assert re.search(rf"^{truck['charger']} +ok +not enabled", printed["rehearsed devices"], re.M)
    assert re.search(r"^meter \S+ unit 1 +ok ", printed["rehearsed devices"], re.M)
    assert printed["rehearsed token"] == "200\n"

    chargers = int(re.search(r"Added (\d+) chargers", output_of("chargeroom wire site.toml"))[1])
    assert len(re.findall(r"^(?:broker|C\d+) +ok ", output_of("--probe"), re.M)) == 1 + chargers
    assert json.loads(printed["planned"])["charges"][0]["type"] == "Reach"
    assert len(output_of("board-token").split()[-1]) >= 20
    assert printed["token"] == "200\n"
    assert [json.loads(printed[step])["observe"] for step in ("observing", "switching")] == [True, False]
    assert "of 1 swaps" in output_of("chargeroom report")
    # The swap of the observed week is kept. The one after the backup is forgotten.
    assert json.loads(printed["restored"])["ready"] == json.loads(printed["swap"])["ready"]
    assert "chargeroom.db" in printed["replaced"]


def as_run(line):
    if name := TERMINALS.get(line):
        return f"{line} > /tmp/{name}.log 2>&1 & echo $! > /tmp/{name}.pid"
    return f"{line}\n{OWN_FIGURES}" if line == "chargeroom init --estimate" else line


def built_wheel(folder):
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    [wheel] = folder.glob("chargeroom-*.whl")
    return wheel


def run_in_a_box(folder, steps):
    """What each step printed. It fails at the first command that does."""
    for needed in ("mosquitto", "mosquitto_pub", "setpriv"):
        program(needed)
    as_root = [] if os.geteuid() == 0 else [program("sudo"), "--non-interactive"]
    private = [program("unshare"), "--mount", "--net", "--pid", "--fork", "--kill-child"]
    if (trial := subprocess.run([*as_root, *private, "true"], capture_output=True, text=True)).returncode:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"no namespaces: {trial.stderr}")
    wheel = built_wheel(folder)
    python = ["env", f"PYTHONPATH={ROOT}", sys.executable, "-B", "-m", "tests.deployment.pages.box"]
    result = subprocess.run(
        [*as_root, "timeout", "--signal=KILL", "900", *private, *python, folder / "box", wheel],
        input=json.dumps(steps),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
