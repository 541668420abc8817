"""Help that lists a long command's flags under headings."""

from collections.abc import Sequence
from typing import Any

import click


class HeadedOption(click.Option):
    def __init__(self, *args: Any, heading: str, **rest: Any) -> None:
        super().__init__(*args, **rest)
        self.heading = heading


class HeadedCommand(click.Command):
    """The flags named in `common`, without their dashes, come first and in that order."""

    def __init__(self, *args: Any, common: Sequence[str] = (), **rest: Any) -> None:
        super().__init__(*args, **rest)
        self.common = [f"--{name}" for name in common]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        first: dict[str, tuple[str, str]] = {}
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                heading = param.heading if isinstance(param, HeadedOption) else "Options"
                if param.opts[-1] in self.common:
                    first[param.opts[-1]] = record
                else:
                    sections.setdefault(heading, []).append(record)
        most_used = [first[flag] for flag in self.common if flag in first]
        for heading, records in {"Most used": most_used, **sections}.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
