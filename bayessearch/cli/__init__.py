"""The command line. Only commands that need a model import PyMC."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from signal import SIGINT, SIGTERM

from bayessearch._files import as_path
from bayessearch._interrupts import signals
from bayessearch._text import listed
from bayessearch.errors import InputError, SamplingError


def main(argv: Sequence[str] | None = None) -> int:
    argv, file = sys.argv[1:] if argv is None else argv, ""
    os.environ.setdefault("MPLBACKEND", "Agg")
    logging.getLogger("arviz").setLevel(logging.ERROR)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a terminal need not have every name's letters
            stream.reconfigure(errors="replace")
    received: list[int] = []
    try:
        # What the library warns of, the printed result and the report say in their own place.
        with (
            signals(SIGINT, SIGTERM) as received,
            warnings.catch_warnings(action="ignore", category=UserWarning),
        ):
            # These take long enough to be interrupted.
            from bayessearch.cli import commands
            from bayessearch.cli.arguments import make_parser, plugin_parser
            from bayessearch.cli.options import import_plugin

            for plugin in plugin_parser().parse_known_args(argv)[0].plugin:
                import_plugin(plugin)
            arguments = make_parser(argv).parse_args(argv)
            if received:
                raise KeyboardInterrupt
            files = getattr(arguments, "file", "")
            file = files if isinstance(files, str) else listed(map(as_path, files), 2)
            status = getattr(commands, arguments.command)(arguments) or 0
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader, such as `head`, has left. Python would fail again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError) as error:
        place = f"{file}: " if file not in str(error) else ""
        print(f"bayessearch: error: {place}{error}", file=sys.stderr)
        return 2
    except SamplingError as error:
        print(f"bayessearch: error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("bayessearch: error: Out of memory. Split the data, or free some.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bayessearch: interrupted; no output file is left half written.", file=sys.stderr)
        return 128 + (received or [SIGINT])[0]
