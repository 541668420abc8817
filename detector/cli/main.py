"""The command group. A module in `commands` is a command of the same name."""

import importlib
import pkgutil
from typing import Any

import click

from detector.cli import commands
from ingest.errors import InputError, MissingExtraError
from ingest.wording import in_words


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = pkgutil.iter_modules(commands.__path__)
        return sorted(module.name.replace("_", "-") for module in modules)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"{commands.__name__}.{cmd_name.replace('-', '_')}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly when the reader of our output has gone
        except (InputError, MissingExtraError, OSError) as error:
            raise click.ClickException(in_words(error)) from error


@click.group(
    cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(package_name="garch-cfar")
def main() -> None:
    """Real-time radar CFAR detection with Kalman-tracked GARCH clutter variance."""
