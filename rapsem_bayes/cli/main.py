"""Parsing the command line, and turning errors into a message and an exit code."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import RapsemError, RapsemWarning
from ..report.formats import printable
from ..version import __version__
from . import analyse, demo, power, report, simulate, study

BAD_INPUT = 2
INTERRUPTED = 130


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rapsem",
        description="Causal mediation with latent variables, allowing for unmeasured mediator-outcome confounding.",
        epilog="Start with 'rapsem demo'. Every command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"rapsem_bayes {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    for module in (analyse, report, demo, simulate, study, power):
        module.add_parser(commands)
    # An abbreviation that works today would break when a later release adds a flag.
    for each in (parser, *commands.choices.values()):
        each.allow_abbrev = False
    return parser


def _with_attached_codes(arguments: Sequence[str]) -> list[str]:
    """argparse would take the -99,-98 of `--missing -99,-98` for a flag."""
    joined: list[str] = []
    for each in arguments:
        if joined[-1:] == ["--missing"] and not each.startswith("--"):
            joined[-1] += f"={each}"
        else:
            joined.append(each)
    return joined


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parsed = build_parser().parse_args(_with_attached_codes(sys.argv[1:] if arguments is None else arguments))
    try:
        with warnings.catch_warnings():
            # Each command prints its result's warnings itself.
            warnings.simplefilter("ignore", RapsemWarning)
            status = parsed.run(parsed) or 0
        sys.stdout.flush()
        return status
    except RapsemError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has left; keep Python from complaining again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError as error:
        print(
            f"error: out of memory{f' ({error})' if str(error) else ''}. Use fewer rows, replicates, draws or "
            "workers, or a machine with more memory.",
            file=sys.stderr,
        )
        return BAD_INPUT
    except OSError as error:
        print(f"error: the system refused an operation: {printable(str(error))}.", file=sys.stderr)
        return BAD_INPUT
