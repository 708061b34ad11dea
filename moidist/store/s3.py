"""Requests to S3 through boto3, each short in time, with errors that show no credentials."""

import os
import re
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar
from urllib.parse import unquote

from moidist.errors import InputError, StoreError, optional_module

# Seconds to connect, and again for an answer. A write begins with at least half of the lease's
# 30 s left, and so has ended before another run can take the lease.
TIMEOUT = 5.0
PAUSES = (0.1, 0.3, 0.9)  # seconds between the tries of a request, to bridge a dropped packet
AT_ONCE = 16  # requests
PROFILE_FILES = {
    "AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials",
    "AWS_CONFIG_FILE": "~/.aws/config",
}
# Refusals that may pass, besides the service's own errors (5xx). A login may renew a token.
PASSING_STATUSES = (408, 409, 429)
PASSING_CODES = ("RequestTimeout", "ExpiredToken", "TokenRefreshRequired")

T = TypeVar("T")
Guard = Callable[[], None]  # called before each try of a write, and raises to prevent it


class Unreachable(StoreError):
    """The service did not answer, or said that it cannot just now."""


@dataclass
class StoredObject:
    """An object as it was read from a bucket."""

    data: bytes
    tag: str  # changes whenever the data does
    modified: datetime  # by the service's clock


class Connection:
    """The objects under one `s3://bucket/prefix`. Keys are relative to that prefix."""

    def __init__(self, url: str) -> None:
        if re.search(r"\?|://[^/]*(@|:.*@)", url):
            raise InputError(
                "A store's URL must not hold credentials or options, as it is shown and logged. "
                "Set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL instead."
            )
        self.name = url.rstrip("/")
        self._bucket, _, path = self.name.removeprefix("s3://").partition("/")
        self._prefix = f"{unquote(path).strip('/')}/" if path else ""
        self._boto3 = optional_module("boto3")
        self._errors = optional_module("botocore.exceptions")
        self._secrets = {
            value for name, value in os.environ.items() if re.match("AWS_.*(KEY|TOKEN)", name)
        }
        self._login_lock = threading.Lock()
        self._log_in()

    @property
    def endpoint(self) -> str:
        return str(self._client.meta.endpoint_url)

    def get(self, key: str) -> StoredObject | None:
        """The object under a key, or None if there is none."""

        def request(client: Any) -> StoredObject | None:
            try:
                answer = client.get_object(Bucket=self._bucket, Key=self._prefix + key)
            except client.exceptions.NoSuchKey:
                return None
            return StoredObject(answer["Body"].read(), answer["ETag"], answer["LastModified"])

        return self._send(request)

    def put(self, key: str, data: bytes, guard: Guard | None = None) -> None:
        place = {"Bucket": self._bucket, "Key": self._prefix + key}
        self._send(lambda client: client.put_object(**place, Body=data), guard)

    def replace(self, key: str, data: bytes, tag: str | None) -> str | None:
        """Write an object only if it has this tag or, for None, does not exist.

        Returns its new tag, or None if the condition failed. That also happens if an earlier try
        of this very write has landed, and its answer was lost.
        """
        place = {"Bucket": self._bucket, "Key": self._prefix + key}
        condition = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}

        def request(client: Any) -> str | None:
            try:
                return str(client.put_object(**place, Body=data, **condition)["ETag"])
            except self._errors.ClientError as error:
                if _code(error) in ("PreconditionFailed", "NoSuchKey"):
                    return None
                raise

        return self._send(request)

    def delete(self, key: str, guard: Guard | None = None) -> None:
        place = {"Bucket": self._bucket, "Key": self._prefix + key}
        self._send(lambda client: client.delete_object(**place), guard)

    def keys(self, folder: str, recursive: bool) -> list[str]:
        """The keys in a folder. Unless `recursive`, a subfolder is one key that ends in a slash."""
        options = {"Prefix": self._prefix + (f"{folder}/" if folder else "")}
        if not recursive:
            options["Delimiter"] = "/"

        def request(client: Any) -> list[str]:
            found = []
            paginator = client.get_paginator("list_objects_v2")
            for page in paginator.paginate(Bucket=self._bucket, **options):
                found += [entry["Key"] for entry in page.get("Contents", ())]
                found += [entry["Prefix"] for entry in page.get("CommonPrefixes", ())]
            return found

        # A service's console marks an empty folder with an object of the folder's own name.
        found = [key for key in self._send(request) if key != options["Prefix"]]
        return [key.removeprefix(self._prefix) for key in found]

    def _send(self, request: Callable[[Any], T], guard: Guard | None = None) -> T:
        """Try a request a few times. boto3's own retries would not ask the guard in between."""
        pauses = list(PAUSES)
        while True:
            self._renew_credentials()
            if guard:
                guard()
            try:
                return self._try_once(request)
            except Unreachable:
                if not pauses:
                    raise
            time.sleep(pauses.pop(0))

    def _try_once(self, request: Callable[[Any], T]) -> T:
        """Make a request. Raises `Unreachable` if its failure may pass, and else `StoreError`."""
        try:
            return request(self._client)
        except self._errors.ClientError as error:
            status = error.response["ResponseMetadata"]["HTTPStatusCode"]
            may_pass = status >= 500 or status in PASSING_STATUSES or _code(error) in PASSING_CODES
            raise self._explained(error, Unreachable if may_pass else StoreError) from None
        except self._errors.ParamValidationError as error:
            raise self._explained(error, StoreError) from None
        except (self._errors.BotoCoreError, OSError, RuntimeError) as error:
            raise self._explained(error, Unreachable) from None

    def _log_in(self) -> None:
        """Make a client from the environment and the AWS profile."""
        profile_times = _profile_times()
        config = self._boto3.session.Config(
            connect_timeout=TIMEOUT,
            read_timeout=TIMEOUT,
            retries={"total_max_attempts": 1},
            max_pool_connections=AT_ONCE + 1,  # and one for the lease
            # Many compatible services know none of the newer checksums. The store has its own.
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
        )
        try:
            session = self._boto3.Session(region_name=os.getenv("AWS_REGION") or None)
            credentials = session.get_credentials()
            if credentials is None:
                raise self._errors.NoCredentialsError
            self._client = session.client("s3", config=config)
        except (self._errors.BotoCoreError, self._errors.ClientError, OSError, ValueError) as error:
            raise StoreError(
                f"Cannot log in to {self.name}: {self._without_secrets(error)}\nCheck AWS_PROFILE "
                "and ~/.aws, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            ) from None
        self._credentials = credentials
        self._profile_times = profile_times

    def _renew_credentials(self) -> None:
        """boto3 renews credentials that state their expiry, but never reads a file again."""
        with self._login_lock:
            try:
                if _profile_times() != self._profile_times:
                    self._log_in()
                keys = self._credentials.get_frozen_credentials()
            except Exception as error:  # it may take a service that is down, or the next login
                raise self._explained(error, Unreachable) from None
            self._secrets = self._secrets | {keys.access_key, keys.secret_key, keys.token}

    def _explained(self, error: Exception, kind: type[StoreError]) -> StoreError:
        return kind(
            f"Cannot use {self.name}: {self._without_secrets(error)}\nCheck that the bucket "
            "exists, and AWS_ENDPOINT_URL, AWS_REGION and the credentials. What it holds is intact."
        )

    def _without_secrets(self, error: Exception) -> str:
        """An error's message, shortened, with every key, token and password masked."""
        reason = str(error)
        for secret in filter(None, self._secrets):
            reason = reason.replace(secret, "***")
        return re.sub(r"://[^/\s]*@", "://***@", reason)[:400]


def _code(error: Any) -> str:
    return str(error.response.get("Error", {}).get("Code"))


def _profile_times() -> list[int | None]:
    """When each of the profile's files was last changed, as by a login tool."""
    times: list[int | None] = []
    for variable, usual in PROFILE_FILES.items():
        try:
            times.append(os.stat(os.path.expanduser(os.getenv(variable, usual))).st_mtime_ns)
        except OSError:
            times.append(None)
    return times
