"""ccount worker"""

import os
from argparse import Namespace

from agents.cli.running import run_with_kafka
from agents.worker import run_worker
from schemas.config.loading import load_config


def run(args: Namespace) -> None:
    run_with_kafka(run_worker(load_config(args.config, os.environ)), args.verbose)
