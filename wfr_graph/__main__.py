"""`python -m wfr_graph` is the `wfr-graph` command."""

import sys

from wfr_graph.cli import main

if __name__ == "__main__":
    sys.exit(main())
