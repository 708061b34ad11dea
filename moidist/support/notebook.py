"""Whether this process is a notebook's kernel."""

import sys


def in_notebook() -> bool:
    """Tell whether this process runs an IPython shell that has a kernel, as a notebook's does.

    That ipykernel is imported does not tell, as libraries import it in plain scripts too.
    """
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
