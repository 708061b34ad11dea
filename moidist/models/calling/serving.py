"""The loop in which a child process answers `isolation`'s requests, on any system."""

import sys
from contextlib import suppress
from multiprocessing.connection import Connection

from moidist.errors import MoidistError
from moidist.models.shipping import pack

from .call import explained
from .evaluator import InProcess
from .pools import load


def serve(channel: Connection) -> None:
    """Answer requests until the channel closes."""
    with suppress(EOFError, ConnectionError):
        _answer_requests(channel)


def _answer_requests(channel: Connection) -> None:
    """Answer requests `(action, *arguments)` until the channel closes, which raises `EOFError`.

    The first action is "load", which unpacks a model. Any other is a method of its evaluator. If an
    action raises, the reply is the exception if that is one of moidist's, and else its description.
    """
    reply: object
    while True:
        action, *arguments = channel.recv()
        try:
            if action == "load":
                evaluator = InProcess(load(*arguments))
                evaluator.prepare()
                reply = None
            elif action == "perform":
                reply = pack(evaluator.perform(*arguments))
            else:
                reply = getattr(evaluator, action)(*arguments)
        except MoidistError as error:
            reply = error
        except Exception as error:
            reply = explained(error)
        with suppress(OSError):  # the terminal may be gone
            sys.stdout.flush()
        channel.send(reply)
