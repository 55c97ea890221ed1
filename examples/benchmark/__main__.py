"""Measure the package beside SCIP, HiGHS and CP-SAT: `python examples/benchmark`.

Needs the extra `benchmark`. CP-SAT takes part if ortools is installed. In the suite `mixed`, SCIP is the
only peer.
"""

import argparse

from comparison import compare, plot
from contestants import OURS, PEERS
from instances import CASES, SUITES
from printing import hardware
from resolving import print_resolving
from scaling import print_scaling
from shapes import print_shapes
from startup import print_startup


def main() -> None:
    solvers = [OURS, *PEERS]
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*SUITES, *CASES]
    parser.add_argument(
        "--cases", nargs="+", choices=names, default=list(SUITES), metavar="CASE", help=", ".join(names)
    )
    parser.add_argument("--solvers", nargs="+", choices=solvers, default=solvers)
    parser.add_argument("--seconds", type=float, help="for each run (default: 10, or 120 with --scaling)")
    parser.add_argument("--plot", metavar="FILE", default="gap-over-time.png", help="(default: %(default)s)")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--scaling", action="store_true", help="time and memory up to a million binaries")
    mode.add_argument("--shapes", action="store_true", help="products, one huge term, and large shops")
    mode.add_argument("--startup", action="store_true", help="first and later runs of whole scripts")
    mode.add_argument("--resolving", action="store_true", help="warm starts after a small edit")
    args = parser.parse_args()

    print(hardware(), end="\n\n", flush=True)
    if args.startup:
        print_startup()
    elif args.resolving:
        print_resolving()
    elif args.shapes:
        print_shapes(args.seconds or 10)
    elif args.scaling:
        print_scaling(args.seconds or 120)
    else:
        seconds = args.seconds or 10
        cases = [case for name in args.cases for case in SUITES.get(name, [name])]
        results = compare(cases, args.solvers, seconds)
        plot(results, seconds, args.plot)
        if any(runs[OURS].fault for runs in results.values() if OURS in runs):
            raise SystemExit("One of our own runs failed its check.")


if __name__ == "__main__":
    main()
