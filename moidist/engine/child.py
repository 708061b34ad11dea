"""The process in which an isolated model runs; `isolation` starts it."""

import os
import pickle
import signal
import sys
from multiprocessing.connection import Connection


def guard(lifeline: int) -> None:
    """Fork a process that ends this whole process group once the parent is gone.

    A thread would not do: a model that hangs in C holds the interpreter's lock.
    """
    if os.fork() == 0:
        os.closerange(0, lifeline)
        os.closerange(lifeline + 1, 4096)
        os.read(lifeline, 1)
        os.killpg(0, signal.SIGKILL)
    os.close(lifeline)


def serve(parent: Connection) -> None:
    from ..errors import MoidistError
    from .model import explained
    from .runner import InProcess

    reply: object
    while True:
        action, *arguments = parent.recv()
        try:
            if action == "load":
                sys.path[:], packed = arguments
                runner, reply = InProcess(pickle.loads(packed)), None
                runner.prepare()
            elif action == "attempt":
                reply = runner.attempt(*arguments)
            else:
                from .shipping import pack

                reply = pack(runner.perform(*arguments))
        except Exception as error:
            reply = error if isinstance(error, MoidistError) else explained(error)
        sys.stdout.flush()
        parent.send(reply)


if __name__ == "__main__":
    channel, lifeline = map(int, sys.argv[1:])
    guard(lifeline)
    os.set_inheritable(channel, False)
    try:
        serve(Connection(channel))
    except (EOFError, ConnectionError):
        sys.exit()
