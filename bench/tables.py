"""Markdown tables on standard output, ready for the docs."""


def table(*heading: object) -> None:
    print()
    row(*heading)
    row(*["---"] * len(heading))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
