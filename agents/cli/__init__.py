"""The `phs-agents` command. Nothing heavy is imported until the arguments have been parsed."""

import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from agents.cli.arguments import parse


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = parse(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
            return _run(options)
    except KeyboardInterrupt:
        return _fail("interrupted", status=130)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except MemoryError:
        return _fail("out of memory; use fewer agents or samples")
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _run(options: Namespace) -> int:
    import porthamiltonian as ph

    try:
        import_module(f"agents.cli.{options.command}").run(options)
        sys.stdout.flush()
    except (ValueError, ph.SimulationError) as error:
        return _fail(str(error))
    return 0


def _fail(message: str, status: int = 1) -> int:
    _say("error", message)
    return status


def _say(kind: str, message: str) -> None:
    line = re.sub(r'method="(\w+)"( or )?(?:"(\w+)")?', r"--method \1\2\3", message)
    line = re.sub(r"\bdt=(?=\d)", "--dt ", line).replace("leave dt out", "--tolerance 0.01")
    print(f"phs-agents: {kind}: {' '.join(line.split())}", file=sys.stderr)
