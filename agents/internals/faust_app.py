"""Faust, kept from acting on what belongs to another program in the same process."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any


def _import_faust() -> Any:
    """It reads these variables as it is imported."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(("F_", "FAUST_"))}
    try:
        import_module("faust.app")
        return import_module("faust")
    finally:
        os.environ.update(hidden)


if TYPE_CHECKING:
    import faust as faust
else:
    faust = _import_faust()


class App(faust.App):
    def _init_fixups(self) -> list[Any]:
        """Faust would set up Django wherever DJANGO_SETTINGS_MODULE is set."""
        return []
