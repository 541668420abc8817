"""python -m bench.companions [STUDY]..."""

from pathlib import Path

import click

from bench.companions import continuous, gaps, garch_ekf, narx, ranking, ud_score
from bench.companions.common import SEA, Options
from bench.study import data_option

STUDIES = {
    "ud": ud_score,
    "garch-ekf": garch_ekf,
    "continuous": continuous,
    "narx": narx,
    "gaps": gaps,
    "ranking": ranking,
}


@click.command()
@click.argument("studies", nargs=-1, type=click.Choice(list(STUDIES)))
@click.option(
    "--runs",
    type=click.IntRange(2),
    default=100,
    show_default=True,
    help="Simulated series in each table.",
)
@click.option(
    "--particles",
    type=click.IntRange(2),
    multiple=True,
    default=[10_000],
    show_default=True,
    help="Size of the Monte Carlo filter on the Lorenz model, the slowest part. Can be repeated.",
)
@data_option
def main(
    studies: tuple[str, ...], runs: int, particles: tuple[int, ...], data: Path | None
) -> None:
    """Print the tables of docs/estimation.md: all the studies, or those named."""
    missing = [name for name in SEA if data and not (data / f"{name}.npy").exists()]
    if missing:
        raise click.BadParameter(f"{data} has no {missing[0]}.npy", param_hint="--data")
    for name in studies or STUDIES:
        print(f"\n## {name}")
        STUDIES[name].report(Options(runs, particles, data))


if __name__ == "__main__":
    main()
