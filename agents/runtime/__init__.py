"""What agents run on: the Faust group, its table, and ownership of its partitions."""

import os
from importlib import import_module


def _import_faust() -> None:
    """It reads these variables as it is imported, and they may be another program's."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(("F_", "FAUST_"))}
    try:
        import_module("faust.app")
    finally:
        os.environ.update(hidden)


_import_faust()
