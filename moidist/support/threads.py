"""Keeping linear algebra to one thread, so that it rounds alike in every run."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread. How it rounds depends on its threads, and the points chosen must not."""
    with _thread_controller().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_controller() -> ThreadpoolController:
    return ThreadpoolController()
