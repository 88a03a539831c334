"""All the figures of the page on performance, in one run."""

import argparse
import warnings
from pathlib import Path

from benchmarks import devices, large, waiting, whole_fit
from benchmarks.common import machine
from benchmarks.peers import PEERS

PARTS = ["fit", "job", "large", "start", "device"]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--device", default="cpu", choices=["cpu", "cuda", "mps"], help="for the parts fit and device")
    parser.add_argument("--peers", nargs="+", choices=list(PEERS), default=list(PEERS), help="only these")
    parser.add_argument("--all-peers", action="store_true", help="on the larger corpora too, which takes an hour more")
    parser.add_argument("--corpora", type=int, default=len(whole_fit.CASES), help="only the first so many rows")
    parser.add_argument("--plot", type=Path, default=Path("docs/images/perplexity.png"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine(arguments.device))
    cases = whole_fit.CASES[: arguments.corpora]
    parts = {
        "fit": lambda: whole_fit.main(cases, arguments.peers, arguments.all_peers, arguments.device, arguments.plot),
        "job": lambda: waiting.whole_jobs(list(waiting.JOBS)[: arguments.corpora]),
        "large": large.main,
        "start": waiting.start_up,
        "device": lambda: devices.main(arguments.device),
    }
    for part in arguments.parts:
        print(flush=True)
        parts[part]()
