"""Results as Markdown tables, ready for the docs."""


def show(headers: list[str], rows: list[list[str]]) -> None:
    print("\n".join(f"| {' | '.join(row)} |" for row in [headers, ["---"] * len(headers), *rows]), "\n", flush=True)
