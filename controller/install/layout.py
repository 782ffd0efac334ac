"""The paths of an installation."""

import re
from dataclasses import dataclass
from pathlib import Path

from controller.errors import BadInput

SECRETS = "secrets"
"""The folder beside the site file whose files systemd hands to the daemon as credentials."""
_HIDDEN_FROM_THE_SERVICE = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
"""The folders that the unit's ProtectHome and PrivateTmp hide."""


@dataclass(frozen=True)
class Layout:
    """Gives the paths of an installation's files under `root`, such as the site file and the systemd unit.

    Any root but `/` makes it a trial installation in a folder, for which no system command is run.
    """

    root: Path

    @property
    def is_trial(self) -> bool:
        return self.root != Path("/")

    @property
    def site_folder(self) -> Path:
        return self.root / "etc/chargeroom"

    @property
    def site_file(self) -> Path:
        return self.site_folder / "site.toml"

    @property
    def logins(self) -> Path:
        """The folder with the passwords of the broker's other clients, which the daemon never reads."""
        return self.site_folder / "logins"

    @property
    def mosquitto(self) -> Path:
        return self.root / "etc/mosquitto"

    @property
    def unit(self) -> Path:
        return self.root / "etc/systemd/system/chargeroom.service"

    @property
    def options(self) -> Path:
        return self.root / "etc/default/chargeroom"

    @property
    def state(self) -> Path:
        return self.root / "var/lib/chargeroom"

    def relocated(self, template: str) -> str:
        """Return the text `template` with its `/etc/` and `/var/lib/` paths moved under `root`.

        Other paths, such as the program's in `/opt/`, are left as they are.
        """
        return re.sub(r"/(?=etc/|var/lib/)", lambda _: f"{self.root}/".replace("//", "/"), template)

    def check_visible(self, path: Path, remedy: str) -> None:
        """Raise `BadInput` if systemd's sandbox would hide `path` from the service, as in /home or /tmp.

        The message ends with `remedy`. A trial installation, whose root is not `/`, is not checked.
        """
        if not self.is_trial and any(map(path.resolve().is_relative_to, _HIDDEN_FROM_THE_SERVICE)):
            raise BadInput(f"the service would not see {path}, which is in a private folder; {remedy}")


def check_plain(path: Path) -> None:
    """Raise `BadInput` if the path has spaces or special characters.

    Such a path would need quoting in a systemd unit or in Mosquitto's configuration.
    """
    if not re.fullmatch(r"[\w/.+-]+", str(path)):
        raise BadInput(f"{path}: use a path without spaces or special characters")
