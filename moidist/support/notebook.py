"""Whether this process is a notebook's kernel."""

import sys


def in_notebook() -> bool:
    """That ipykernel is imported does not tell, as libraries import it in plain scripts too."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
