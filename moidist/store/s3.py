"""Reaching S3: the credentials, and errors that name none of them."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from moidist.errors import InputError, StoreError, optional_module

# obstore's own retries bridge a dropped packet. They are kept short, as the lease is not checked
# between them.
RETRIES = {"max_retries": 4, "retry_timeout": timedelta(seconds=10)}
PROFILE_FILES = {
    "AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials",
    "AWS_CONFIG_FILE": "~/.aws/config",
}
# With any of these, obstore finds the credentials itself.
OWN_SOURCES = ("AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE")
ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")  # the first one set counts
# obstore knows these, and the bucket's place in them.
AMAZON = r"https://s3(\.[\w-]+)?\.amazonaws\.com"
REREAD = timedelta(seconds=1)  # keys in a file state no expiry, and a login tool may replace them


class Unreachable(StoreError):
    """The service did not answer, or said that it cannot just now."""


class Connection:
    def __init__(self, url: str) -> None:
        if re.search(r"\?|://[^/]*(@|:.*@)", url):
            raise InputError(
                "A store's URL must not hold credentials or options, as it is shown and logged. "
                "Set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL instead."
            )
        store, self.errors = (optional_module(f"obstore.{p}") for p in ("store", "exceptions"))
        self.name = url.rstrip("/")
        self._secrets = {v for k, v in os.environ.items() if re.match("AWS_.*(KEY|TOKEN)", k)}
        settings: dict[str, Any] = {"endpoint": next(filter(None, map(os.getenv, ENDPOINTS)), None)}
        has_keys = any(map(os.getenv, OWN_SOURCES))
        if _has_profile() and not (has_keys and settings["endpoint"]):
            settings = self._profile(settings["endpoint"], has_keys)
        settings = {name: value for name, value in settings.items() if value}
        with self.explained():
            self.objects: Any = store.S3Store.from_url(
                self.name.replace("#", "%23"),
                client_options={"allow_http": settings.get("endpoint", "").startswith("http://")},
                retry_config=RETRIES,
                **settings,
            )

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except (self.errors.BaseError, OSError, ValueError) as error:
            reason = str(error).partition("\n\nDebug source")[0]
            for secret in filter(None, list(self._secrets)):
                reason = reason.replace(secret, "***")
            reason = re.sub(r"://[^/\s]*@", "://***@", reason)
            # Renewing credentials may take a service that is down, or the user's next login.
            passing = isinstance(error, self.errors.GenericError) or "credential provider" in reason
            kind = Unreachable if passing else StoreError
            raise kind(
                f"Cannot use {self.name}: {reason:.400}\nCheck that the bucket exists, and "
                "AWS_ENDPOINT_URL, AWS_REGION and the credentials. What it holds is intact."
            ) from None

    def _profile(self, endpoint: str | None, has_keys: bool) -> dict[str, Any]:
        """obstore's settings for the AWS profile. What the environment gives wins."""
        boto3, problems = optional_module("boto3"), optional_module("botocore.exceptions")
        try:
            session = boto3.Session(region_name=os.getenv("AWS_REGION") or None)
            if not endpoint:  # unsigned, so that no credentials are sought
                unsigned = optional_module("botocore").UNSIGNED
                config = boto3.session.Config(signature_version=unsigned)
                found = session.client("s3", config=config).meta.endpoint_url
                endpoint = None if re.fullmatch(AMAZON, found) else found
            provider = None if has_keys else _Credentials(boto3.Session, self._secrets)
        except (problems.BotoCoreError, problems.ClientError, ValueError) as error:
            raise StoreError(
                f"The AWS profile cannot be used for {self.name} ({error}). Check "
                "AWS_PROFILE and ~/.aws, or set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            ) from None
        region = session.region_name if provider or endpoint else None
        return {"region": region, "endpoint": endpoint, "credential_provider": provider}


class _Credentials:
    """obstore's own provider takes all to last 30 minutes. Each one is added to `secrets`."""

    refresh_threshold = timedelta(0)  # how long before `expires_at` obstore asks again

    def __init__(self, session: Any, secrets: set[str]) -> None:
        self._session, self._secrets = session, secrets
        self._found: Any = None
        self()

    def __call__(self) -> dict[str, Any]:
        if not hasattr(self._found, "refresh_needed"):  # the others renew themselves
            self._found = self._session().get_credentials() or self._found
        if self._found is None:
            raise ValueError("it gives no credentials")
        keys, now = self._found.get_frozen_credentials()[:3], datetime.now(UTC)
        self._secrets.update(keys)
        expiry = getattr(self._found, "_expiry_time", None)
        named = dict(zip(("access_key_id", "secret_access_key", "token"), keys, strict=True))
        return named | {"expires_at": now + ((expiry - now) / 2 if expiry else REREAD)}


def _has_profile() -> bool:
    files = (Path(os.getenv(name, usual)).expanduser() for name, usual in PROFILE_FILES.items())
    return bool(os.getenv("AWS_PROFILE")) or any(map(os.path.isfile, files))
