"""The command line, which only parses and prints."""

import io
import sys


def main() -> None:
    """Run the command. A refusal is one message on standard error, and exit status 2."""
    from spinsense.cli.commands import app
    from spinsense.errors import SpinsenseError

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="spinsense")
    except (SpinsenseError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory; use a smaller job'}", file=sys.stderr)
        sys.exit(2)
