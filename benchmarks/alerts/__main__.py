"""The automatic rule on generated traffic, on a file with planted incidents, or on one with labels of its own."""

import argparse
import sys
from pathlib import Path

from agents.cli.parser import add_file_monitor
from benchmarks.alerts import grouped, labelled, planted
from benchmarks.alerts.generated import generated
from benchmarks.alerts.streams import PUBLIC, load, public
from schemas.errors import UserError

parser = argparse.ArgumentParser(prog="python -m benchmarks.alerts", description=__doc__)
parser.add_argument("file", nargs="?", metavar="FILE", help=f"or a folder with {', '.join(PUBLIC)}")
parser.add_argument("--only", default="", metavar="WORD", help="the folder's streams with this in their file or key")
parser.add_argument("--label", metavar="COLUMN", help="the column that names each row's incident")
parser.add_argument("--normal", default="Normal", help="its value where there is none (default: Normal)")
parser.add_argument("--seeds", type=int, default=20, help="for each generated change (default: 20)")
parser.add_argument("--incidents", type=int, default=200, help="of each main kind in a stream (default: 200)")
parser.add_argument("--times", type=int, default=0, metavar="SEED", help="chooses when they happen")
parser.add_argument("--brief", action="store_true", help="leave out the other detectors")
parser.add_argument("--figure", type=Path, metavar="PNG", help="also plot the share caught against size")
add_file_monitor(parser)
args = parser.parse_args()
try:
    if not args.file:
        generated(args.seeds)
    elif args.group_by:
        args.window = args.window or "1h"
        grouped.measure(args)
    elif args.label:
        labelled.measure(load(args, args.label, args.normal))
    else:
        args.window = args.window or "1h"
        streams = public(Path(args.file), args.window, args.only) if Path(args.file).is_dir() else iter([load(args)])
        planted.measure(streams, args.incidents, args.times, args.brief, args.figure)
except UserError as error:
    sys.exit(str(error))
