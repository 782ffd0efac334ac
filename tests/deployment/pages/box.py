"""A throwaway machine for `test_pages.py`. It is the first process of new mount, network and pid namespaces.

Its root is a tmpfs. /usr and /etc are overlays whose changes stay in that, and Python is mounted read-only,
so nothing that runs in it can write to the real machine. All of it ends with this process.
"""

import fcntl
import json
import os
import shutil
import socket
import struct
import subprocess
import sys
import sysconfig
from pathlib import Path

HOME = Path("/home/installer")
PATH = "/stand-ins:/usr/local/bin:/usr/bin:/bin"
# It has no right to any file. It may only change user, which is what the stand-in for sudo needs.
AS_INSTALLER = "setpriv --reuid=nobody --regid=nogroup --clear-groups --inh-caps={0} --ambient-caps={0}"
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def mount(target, *arguments):
    target.mkdir(parents=True, exist_ok=True)
    subprocess.run(["mount", "--no-mtab", *arguments, target], check=True)


def enter_a_new_root(folder, wheel):
    mount(folder, "-t", "tmpfs", "-o", "mode=755", "tmpfs")
    (root := folder / "root").mkdir()
    for name in ("usr", "etc", "bin", "sbin", "lib", "lib64"):
        if (real := Path("/", name)).is_symlink():
            (root / name).symlink_to(real.readlink())
        elif real.exists():
            changes, work = folder / f"{name}-changes", folder / f"{name}-work"
            changes.mkdir()
            work.mkdir()
            mount(
                root / name, "-t", "overlay", "-o", f"lowerdir={real},upperdir={changes},workdir={work}", name
            )
    mount(root / "proc", "-t", "proc", "proc")
    (root / "dev").mkdir()
    for device in ("null", "urandom"):
        (root / "dev" / device).touch()
        subprocess.run(["mount", "--no-mtab", "--bind", f"/dev/{device}", root / "dev" / device], check=True)
    for python in sorted({sys.prefix, sys.base_prefix} - {"/usr", "/usr/local"}):
        mount(root / python[1:], "--bind", "--read-only", python)
    (home := root / HOME.relative_to("/")).mkdir(parents=True)
    shutil.copy(wheel, home)
    shutil.copy(Path(__file__).with_name("stand_ins.py"), root)
    subprocess.run(["chmod", "-R", "a+rX", root / "home", root / "stand_ins.py"], check=True)
    os.chroot(root)
    os.chdir(HOME)


def write_program(path, text, shebang="#!/bin/sh\n"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(f"{shebang}{text}\n")
    Path(path).chmod(0o755)


def lend_the_dependencies():
    """Make `python3 -m venv` give environments that see the tests' packages, all but chargeroom itself.

    That includes pip, which `venv` would take several seconds to install.
    """
    (lent := Path("/lent-packages")).mkdir()
    for package in Path(sysconfig.get_path("purelib")).iterdir():
        if "chargeroom" not in package.name:
            (lent / package.name).symlink_to(package)
    packages = sysconfig.get_path("purelib", "venv", {"base": "$3"})
    write_program(lent_pip := "/lent-pip", 'exec "${0%/*}/python" -m pip "$@"')
    write_program(
        "/stand-ins/python3",
        f'{sys.executable} "$@" --without-pip &&\n'
        f"echo {lent} > {packages}/lent.pth && cp {lent_pip} $3/bin/pip",
    )


def make_it_a_fresh_debian():
    """With the packages installed, and whatever the real machine has of chargeroom taken away."""
    earlier = "/etc/chargeroom /etc/default/chargeroom /usr/local/bin/chargeroom /etc/mosquitto/conf.d/*"
    script = f"""
        rm -rf {earlier}; sed -i '/^chargeroom:/d' /etc/passwd /etc/group
        install -d /var/lib /var/log /var/backups /run/credentials; install -d -m 1777 /tmp /dev/shm
        install -d -o mosquitto /var/lib/mosquitto /var/log/mosquitto
        chown -R nobody {HOME}; chmod 700 {HOME}
    """
    subprocess.run(["sh", "-ec", script], check=True)
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    lend_the_dependencies()
    write_program(
        "/stand-ins/sudo",
        'user=root; if [ "$1" = -u ]; then user=$2; shift 2; fi; PATH=$PATH:/usr/sbin:/sbin\n'
        'exec setpriv --reuid="$user" --regid="$user" --clear-groups '
        '--inh-caps=-all --ambient-caps=-all "$@"',
    )
    for name in ("useradd", "editor", "systemctl", "try-token"):
        write_program(f"/stand-ins/{name}", f'exec {sys.executable} -IS /stand_ins.py {name} "$@"')


def run_step(commands):
    shell = [*AS_INSTALLER.format("+setuid,+setgid").split(), "bash", "-euc", commands]
    environment = {"PATH": PATH, "HOME": str(HOME), "LANG": "C.UTF-8", "PIP_NO_INDEX": "1"}
    result = subprocess.run(shell, input="", capture_output=True, text=True, env=environment)
    if result.returncode:
        files = [*Path("/var/log").rglob("*"), *Path("/tmp").glob("*.log")]
        logs = "".join(log.read_text()[-5000:] for log in files if log.is_file())
        sys.exit(f"{commands}\nended with {result.returncode}:\n{result.stdout}{result.stderr}\n{logs}")
    return result.stdout


if __name__ == "__main__":
    assert os.getpid() == 1, "this must have namespaces of its own"
    os.umask(0o022)
    steps = json.load(sys.stdin)
    enter_a_new_root(*map(Path, sys.argv[1:]))
    make_it_a_fresh_debian()
    json.dump({name: run_step(commands) for name, commands in steps.items()}, sys.stdout)
