"""`python -m wfr_graph` is the `wfr-graph` command."""

import sys

from wfr_graph.cli import run

if __name__ == "__main__":
    sys.exit(run())
