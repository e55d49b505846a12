"""The options of the methods that draw replicates."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from npmle.framework.errors import DataError


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("replicates").add_argument
    add("--replicates", type=int, default=1000, metavar="N", help="default: 1000")
    add("--seed", type=int, default=0, metavar="N", help="default: 0, so that a run repeats")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster (default: all local cores)")


@contextmanager
def settings(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The keyword arguments of such a method."""
    if args.seed < 0:
        raise DataError("--seed must be zero or more")
    chosen = {"replicates": args.replicates, "rng": args.seed}
    if args.scheduler is None:
        yield chosen
        return
    try:
        from distributed import Client
    except ImportError:
        raise DataError("--scheduler needs Dask; install npmle with the extra [dask]") from None
    with Client(args.scheduler, timeout=10, set_as_default=False) as client:
        yield chosen | {"executor": client.get_executor()}
