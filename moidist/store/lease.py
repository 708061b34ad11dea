"""The lock of a store in S3.

It is an object that its holder rewrites every few seconds, always on condition that nobody else
has. One that is seen to stand still for long enough is free to take. No two clocks are compared.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import psutil

from moidist.errors import StoreError

from .backend import LOCK, in_use
from .s3 import Connection

RENEW = 4.0  # seconds between two renewals
EXPIRE = 30.0  # seconds without a renewal, after which another run may take the lease


@dataclass
class _Claim:
    """The lease's object, as it was read."""

    tag: str
    age: float  # in seconds by this machine's clock, so only a hint
    holder: dict[str, Any]

    @property
    def is_from_here(self) -> bool:
        return bool(self.holder["space"] == _process_space())

    @property
    def holder_is_dead(self) -> bool:
        """Whether the holder is known to have ended. Of one on another machine, nothing is known."""
        if not self.is_from_here:
            return False
        try:
            return bool(psutil.Process(self.holder["pid"]).status() == psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return True


class Lease:
    """One run's hold on a store, which a thread renews from `acquire` until `release`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._id = uuid.uuid4().hex
        self._writing = threading.Lock()
        self._released = threading.Event()
        self._tag: str | None = None  # of this run's latest claim
        self._renewed_at = 0.0

    @property
    def is_ours(self) -> bool:
        """Whether this run holds the lease, as far as it has heard."""
        return self._tag is not None

    def acquire(self) -> None:
        """Take the lease, or raise if a live run holds it."""
        claim = self._read()
        if claim and self._is_alive(claim, patience=EXPIRE):
            raise in_use(self._connection.name)
        if claim:
            self._write_claim(claim.tag)
        if not self.is_ours:  # there was no claim, or it was released meanwhile
            self._write_claim(None)
        if not self.is_ours:
            raise in_use(self._connection.name)
        self._released.clear()
        threading.Thread(target=self._keep_renewing, daemon=True).start()

    def release(self) -> None:
        """Give the lease up. If that fails, it runs out by itself."""
        self._released.set()
        with suppress(StoreError):
            # Each try renews first, or a second one might delete the next run's lease.
            self._connection.delete(LOCK, guard=self._renew)
        with self._writing:
            self._tag = None

    def require(self) -> None:
        """Make sure that half of the lease's time is left, which is enough for one write."""
        while not self.is_ours or time.monotonic() - self._renewed_at > EXPIRE / 2:
            self._renew()

    def is_held(self) -> bool:
        """Whether any run holds the lease. A reader is not kept waiting where it looks fresh."""
        claim = self._read()
        if claim is None or claim.holder_is_dead:
            return False
        return claim.age < EXPIRE or self._is_alive(claim, patience=1.5 * RENEW)

    def _is_alive(self, claim: _Claim, patience: float) -> bool:
        """Whether the holder lives. In doubt, watch for a renewal for `patience` seconds."""
        if claim.holder_is_dead:
            return False
        if claim.is_from_here and claim.age < EXPIRE:
            return True
        began = time.monotonic()
        while time.monotonic() - began <= patience:
            time.sleep(RENEW / 8)
            latest = self._read()
            if latest is None:
                return False
            if latest.tag != claim.tag:
                return True
        return False

    def _read(self) -> _Claim | None:
        """The claim that is in the store now, or None if nobody holds the lease."""
        found = self._connection.get(LOCK)
        if found is None:
            return None
        age = (datetime.now(UTC) - found.modified).total_seconds()
        return _Claim(found.tag, age, json.loads(found.data))

    def _write_claim(self, previous_tag: str | None) -> None:
        """Replace the claim that has this tag by a new one of this run. `is_ours` says if it did."""
        began = time.monotonic()
        # The nonce gives each claim a tag of its own.
        nonce = uuid.uuid4().hex
        holder = {"space": _process_space(), "pid": os.getpid(), "id": self._id, "nonce": nonce}
        tag = self._connection.replace(LOCK, json.dumps(holder).encode(), previous_tag)
        if tag is None:
            # A write whose answer was lost makes the next one look beaten, so see who beat it.
            winner = self._read()
            if winner and winner.holder == holder:
                tag = winner.tag
            elif winner and winner.holder.get("id") == self._id:  # an earlier claim of this run
                self._write_claim(winner.tag)
                return
        self._tag = tag
        self._renewed_at = began

    def _renew(self) -> None:
        """Write a new claim of this run. Raises if another run has taken the lease."""
        with self._writing:
            if self.is_ours:
                self._write_claim(self._tag)
            if not self.is_ours:
                raise StoreError(
                    f"Another run has taken over {self._connection.name}, as this one was out of "
                    f"touch for more than {EXPIRE:g} s. This one stops, to leave the store intact."
                )

    def _keep_renewing(self) -> None:
        while not self._released.wait(RENEW):
            with suppress(StoreError):  # the next write will say so
                self._renew()


def _process_space() -> str:
    """An id that is equal only for processes that can see one another; containers cannot."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    machine = f"{socket.gethostname()} {psutil.boot_time()} {namespace}"
    return str(uuid.uuid5(uuid.NAMESPACE_OID, machine))
