"""Finds the app that -A names."""

import importlib
import os
import re
import sys
from argparse import Namespace

from agents.app import App
from agents.logs import describe, place_of
from schemas.errors import UserError


def chosen_app(args: Namespace) -> App:
    """Without -A, an app that has only what the configuration gives it."""
    if args.app is None:
        return App()
    match = re.fullmatch(r"(\w+(?:\.\w+)*)(?::(\w+))?", args.app)
    if not match or match[1].endswith(".py"):
        raise UserError(f"-A {args.app}: write MODULE:NAME, such as -A shop:app for the name app in shop.py")
    module_name, name = match[1], match[2] or "app"
    if (here := os.getcwd()) not in sys.path:
        sys.path.insert(0, here)
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise UserError(f"-A {args.app}: there is no module {module_name}, in {here} or installed") from None
        raise UserError(f"-A {args.app}: {describe(error)}{place_of(error)}") from None
    app = getattr(module, name, None)
    if not isinstance(app, App):
        others = [f"{module_name}:{other}" for other, value in vars(module).items() if isinstance(value, App)]
        advice = f"did you mean {others[0]}?" if others else f'write {name} = agents.App("ccount.toml") there'
        raise UserError(f"-A {args.app}: {getattr(module, '__file__', module_name)} has no App called {name}: {advice}")
    return app
