"""The command line. Only commands that sample import PyMC."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence

from bayessearch.cli.arguments import make_parser
from bayessearch.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    os.environ.setdefault("MPLBACKEND", "Agg")
    logging.getLogger("arviz").setLevel(logging.ERROR)
    from bayessearch.cli import commands

    try:
        # What the library warns of, the printed result and the report say in their own place.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            status = getattr(commands, arguments.command)(arguments) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        file = str(getattr(arguments, "file", ""))
        place = f"{file}: " if file not in str(error) else ""
        print(f"bayessearch: error: {place}{error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bayessearch: interrupted; earlier output files are unchanged.", file=sys.stderr)
        return 130
