import os
from pathlib import Path

import click
import zmq

from ingest.errors import InputError


@click.command()
@click.argument("names", metavar="NAME...", nargs=-1, required=True, type=Path)
def command(names: tuple[Path, ...]) -> None:
    """Make a CURVE key pair for each NAME, such as keys/service.

    NAME.key is public: hand it to the other side. NAME.key_secret stays with its owner, and only
    you can read it. Both are ZeroMQ certificates. No file is ever overwritten.
    """
    pairs = [(Path(f"{name}.key"), Path(f"{name}.key_secret")) for name in dict.fromkeys(names)]
    for pair in pairs:
        for path in pair:
            if path.exists():
                raise InputError(f"{path} exists already; remove it first, or choose another name")
    for public_path, secret_path in pairs:
        public, secret = (key.decode() for key in zmq.curve_keypair())
        certificate = f'metadata\ncurve\n    public-key = "{public}"\n'
        public_path.parent.mkdir(parents=True, exist_ok=True)
        _create(secret_path, f'# SECRET\n{certificate}    secret-key = "{secret}"\n', 0o600)
        _create(public_path, certificate, 0o644)
        click.echo(f"Wrote {public_path} (public) and {secret_path} (secret).")


def _create(path: Path, text: str, mode: int) -> None:
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text)
