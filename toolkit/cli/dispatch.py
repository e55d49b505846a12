"""Parsing the arguments, and turning every mistake in them into one line and an exit code."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

import npmle
from npmle.cli import commands, declaring
from npmle.cli.command import Command, run_command
from npmle.cli.output.interrupts import INTERRUPTED, ending_on_interrupt
from npmle.cli.output.messages import warnings_as_lines
from npmle.cli.output.writing import say
from npmle.framework.errors import InputError, UncertifiedError
from npmle.reading.files import EXAMPLES

BAD_INPUT = 2
NOT_CONVERGED = 3
_EXIT_CODES = "exit codes: 0 converged, 2 bad input or a group without a fit, 3 not converged"
_FILE = (
    "CSV, TSV, xlsx, Stata, SAS or Parquet, gzipped or not; - for standard input; or "
    f"example:NAME ({', '.join(EXAMPLES)})"
)
_MORE_FILES = "with --id, a file for each further condition"
_COMPILE = "Compile the kernels now, so that no large job waits for them, as in a container image."


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # an abbreviation would break when an option is added
            **settings,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message} (see --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code.

    Any error that is not caught here is a fault of ours and not of the input, so it keeps its
    traceback.
    """
    words = sys.argv[1:] if argv is None else list(argv)
    with warnings_as_lines():
        parsed = _parser(words).parse_args(words)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels that the terminal cannot show

    try:
        return parsed.action(parsed)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except InputError as error:
        return _fail(str(error))
    except UncertifiedError as error:
        _fail(str(error))
        return NOT_CONVERGED
    except MemoryError:
        return _fail("there is not enough memory for this problem")
    except KeyboardInterrupt:
        say(sys.stderr, "npmle: interrupted")
        return INTERRUPTED


def _analyse(parsed: argparse.Namespace) -> int:
    options = declaring.from_parsed(parsed, parsed.command.options)
    with ending_on_interrupt(), warnings_as_lines():
        output = run_command(parsed.command, options)
    for message in output.failures.values():
        _fail(message)
    if output.failures:
        return BAD_INPUT
    return 0 if all(fit.result.converged for fit in output.fits) else NOT_CONVERGED


def _compile(parsed: argparse.Namespace) -> int:
    from npmle.cli.commands import precompile

    with ending_on_interrupt(), warnings_as_lines():
        precompile.run()
    return 0


def _parser(words: list[str]) -> argparse.ArgumentParser:
    # Once a command is named, the others would only cost the time of importing them.
    is_named = bool(words) and words[0] in commands.NAMES
    names = words[:1] if is_named else commands.NAMES
    loaded: dict[str, Command[Any]] = {
        name: import_module(f"{commands.__name__}.{name}").COMMAND for name in names
    }

    examples = "\n".join(f"  {command.example}" for command in loaded.values())
    epilog = f"examples:\n{examples}\n\n{_EXIT_CODES}"
    parser = _Parser(prog="npmle", description=npmle.__doc__, epilog=epilog)
    parser.add_argument("--version", action="version", version=f"npmle {npmle.__version__}")

    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, command in loaded.items():
        subparser = subparsers.add_parser(
            name,
            help=command.question,
            description=command.question,
            usage="%(prog)s FILE [options]",
            epilog=f"example:\n  {command.example}\n\n{_EXIT_CODES}",
        )
        subparser.set_defaults(action=_analyse, command=command)
        subparser.add_argument("file", metavar="FILE", help=_FILE)
        if command.takes_several:
            subparser.add_argument("more_files", nargs="*", metavar="MORE", help=_MORE_FILES)
        declaring.add_options(subparser, command.options)
    subparser = subparsers.add_parser("compile", help=_COMPILE, description=_COMPILE)
    subparser.set_defaults(action=_compile)
    return parser


def _fail(message: str) -> int:
    say(sys.stderr, f"npmle: error: {' '.join(message.splitlines())}")
    return BAD_INPUT
