"""ccount worker"""

from argparse import Namespace

from agents.cli.apps import chosen_app
from agents.cli.running import run_with_kafka
from agents.runtime.callbacks.calling import loop_apart
from agents.worker import Worker, run_until_signal


def run(args: Namespace) -> None:
    app = chosen_app(args)
    worker = Worker(app._config(args.config), app._callbacks, loop_apart() if app._callbacks else None)
    run_with_kafka(run_until_signal(worker), args.verbose)
