"""A store in S3, against moto's server on loopback."""

import json
import os
import signal
import ssl
import subprocess
import sys
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from faulty_proxy import proxy_for
from known import assert_same, paraboloids, recorded
from processes import MOIDIST, answers, command, free_port, running, until, write_study

import moidist
from moidist.store import bucket, lease, s3

KEY, SECRET = "dummy-key-id", "dummy-secret-value"


@pytest.fixture(scope="module")
def endpoint():
    port = free_port()
    server = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with running(server, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL):
        until(lambda: answers(port))
        urllib.request.urlopen(
            urllib.request.Request(f"http://127.0.0.1:{port}/studies", method="PUT")
        )
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def url(endpoint, monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / ".aws").mkdir()
    settings = {"ENDPOINT_URL": endpoint, "ACCESS_KEY_ID": KEY, "SECRET_ACCESS_KEY": SECRET}
    for name, value in (settings | {"REGION": "us-east-1"}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    return f"s3://studies/{tmp_path.name}"


def test_a_study_runs_extends_and_loads_without_storing_credentials(url):
    known, values, _ = recorded(paraboloids())
    known.solve(levels=2, store=url)
    result = known.solve(levels=3, store=url)
    assert_same(moidist.load(url), paraboloids().solve(levels=3))
    assert result.evaluations == len(values) - 1 and moidist.load(url).status == "finished"
    objects = s3.Connection(url)
    stored = b"".join(objects.get(key).data for key in objects.keys("", recursive=True))
    assert (
        b"moidist_format" in stored and KEY.encode() not in stored and SECRET.encode() not in stored
    )


def gated_study(folder, url):
    """Its model waits in level 3 as long as there is a file `gate`, and says so with `waiting`."""
    wait = "    while abs(x[0]) == 1 and exists('gate'): open('waiting', 'w'); sleep(0.05)\n"
    model = f"from os.path import exists\nfrom time import sleep\ndef f(x):\n{wait}"
    model += "    return x[0] ** 2, (x[0] - 1) ** 2\n"
    (folder / "gate").touch()
    return write_study(folder, model, solve=f'levels = 3\nstore = "{url}"', variables="a = [-4, 4]")


def test_a_second_writer_is_refused_and_a_killed_one_is_succeeded(url, tmp_path):
    study = gated_study(tmp_path, url)
    with running([*MOIDIST, "run", study], cwd=tmp_path):
        until((tmp_path / "waiting").exists)
        second = command("run", study)
        assert second.returncode == 2 and "Another run is writing" in second.stderr
        assert moidist.load(url).status == "running"
    resumed = command("run", study)
    assert resumed.returncode == 0 and "resuming after level 2" in resumed.stderr


def test_on_another_machine_the_lease_decides(url, tmp_path, monkeypatch):
    study = gated_study(tmp_path, url)
    monkeypatch.setattr(lease, "_process_space", lambda: "elsewhere")
    monkeypatch.setattr(lease, "RENEW", 0.4)
    rival = bucket.Bucket(url)
    hurried = (
        "from moidist.store import lease; lease.RENEW = 0.4; import moidist.cli.main as m; m.main()"
    )
    first_run = [sys.executable, "-c", hurried, "run", study]
    with running(first_run, cwd=tmp_path, stderr=subprocess.PIPE) as first:
        until((tmp_path / "waiting").exists)
        with pytest.raises(moidist.StoreError, match="Another run is writing"):
            rival.lock()
        first.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(lease, "EXPIRE", 2)
        rival.lock()
        first.send_signal(signal.SIGCONT)
        claim = rival.get(".lock")
        until(lambda: rival.get(".lock") != claim)  # long enough for the first to try renewing, too
        (tmp_path / "gate").unlink()
        assert first.wait(60) == 1 and "has taken over" in first.stderr.read()
    rival.unlock()
    assert moidist.load(url).level == 2


@pytest.fixture
def proxy(endpoint, url, monkeypatch):
    """With a lease and pauses that take a twentieth of their time."""
    for module, name in ((lease, "RENEW"), (lease, "EXPIRE"), (bucket, "PAUSE")):
        monkeypatch.setattr(module, name, getattr(module, name) / 20)
    monkeypatch.setattr(s3, "PAUSES", [pause / 20 for pause in s3.PAUSES])
    with proxy_for(endpoint) as started:
        monkeypatch.setenv("AWS_ENDPOINT_URL", started.endpoint)
        yield started


@pytest.mark.parametrize("fault", ["answer lost", "error after landing"])
def test_lost_answers_to_the_lease_do_not_end_a_run(fault, proxy, url):
    writes = []

    def every_third(method, path):
        if method == "PUT" and path.endswith(".lock"):
            writes.append(path)
            return fault if len(writes) % 3 == 0 else None

    proxy.fault = every_third
    writer = bucket.Bucket(url)
    writer.lock()
    until(lambda: len(writes) > 7, 20)
    writer.put({"a": b"1"})
    assert writer.get("a") == b"1"
    writer.unlock()


def test_a_first_claim_that_landed_unanswered_takes_the_lease(proxy, url):
    faults = ["answer lost"]
    proxy.fault = lambda method, path: faults.pop() if method == "PUT" and faults else None
    writer = bucket.Bucket(url)
    writer.lock()
    writer.unlock()
    assert not faults and not writer.is_locked()


def test_a_write_is_not_tried_again_once_the_lease_is_lost(proxy, url):
    def take_over(method, path):
        if path.endswith("/a"):
            proxy.fault = lambda *request: None
            s3.Connection(url).put(".lock", b'{"id": "another run"}')
            time.sleep(lease.EXPIRE / 2)
            return "dropped"

    writer = bucket.Bucket(url)
    writer.lock()
    proxy.fault = take_over
    with pytest.raises(moidist.StoreError, match="has taken over"):
        writer.put({"a": b"1"})
    writer.unlock()
    assert writer.get("a") is None and writer.get(".lock")


def test_a_request_that_hangs_is_given_up_within_the_lease(endpoint, url, monkeypatch):
    assert 2 * s3.TIMEOUT < lease.EXPIRE / 2
    monkeypatch.setattr(s3, "TIMEOUT", 1)
    requests, test_is_over = [], threading.Event()

    def first_hangs(method, path):
        requests.append(path)
        if len(requests) == 1:
            test_is_over.wait(lease.EXPIRE)

    with proxy_for(endpoint) as proxy:
        proxy.fault = first_hangs
        monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.endpoint)
        assert bucket.Bucket(url).get("a") is None
        test_is_over.set()
    assert len(requests) > 1


def test_a_private_authority_is_trusted_through_aws_ca_bundle(endpoint, url, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=s3 -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split(), "-keyout", key, "-out", certificate], check=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    monkeypatch.setattr(s3, "PAUSES", ())
    with proxy_for(endpoint, tls) as proxy:
        monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.endpoint)
        with pytest.raises(moidist.StoreError, match="certificate verify failed"):
            moidist.load(url)
        monkeypatch.setenv("AWS_CA_BUNDLE", str(certificate))
        assert paraboloids().solve(levels=1, store=url).status == "finished"


@pytest.mark.parametrize("fault", ["unavailable", "dropped"])
def test_an_outage_of_several_leases_loses_no_evaluation(fault, proxy, url, caplog):
    known, values, _ = recorded(paraboloids())
    began = []

    def outage(method, path):
        if len(values) > 5:
            began.append(time.monotonic())
            return fault if began[-1] - began[0] < 3 * lease.EXPIRE else None

    proxy.fault = outage
    result = known.solve(levels=3, store=url)
    assert_same(result, paraboloids().solve(levels=3))
    assert len(moidist.load(url).to_pandas("evaluations")) == len(values) == len(set(values))
    assert "Waiting up to" in caplog.text and "answers again" in caplog.text


def test_an_outage_without_end_ends_the_run_and_the_store_resumes(proxy, url, monkeypatch):
    monkeypatch.setattr(bucket, "LONGEST_OUTAGE", 0.5)
    known, values, _ = recorded(paraboloids())
    proxy.fault = lambda *request: "unavailable" if len(values) > 5 else None
    with pytest.raises(moidist.StoreError, match="What it holds is intact"):
        known.solve(levels=3, store=url)
    proxy.fault = lambda *request: None
    assert_same(known.solve(levels=3, store=url), paraboloids().solve(levels=3))


def test_a_fast_clock_steals_no_live_lease(proxy, url, monkeypatch):
    class Fast(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(hours=1)

    holder, rival = bucket.Bucket(url), bucket.Bucket(url)
    holder.lock()
    monkeypatch.setattr(lease, "datetime", Fast)
    with pytest.raises(moidist.StoreError, match="Another run is writing"):
        rival.lock()
    monkeypatch.setattr(lease, "RENEW", 4.0)  # for the reader's patience alone
    assert rival.is_locked()
    holder.put({"a": b"1"})
    holder.unlock()


def test_credentials_region_and_endpoint_come_from_the_profile(proxy, url, tmp_path, monkeypatch):
    (tmp_path / ".aws/credentials").write_text(
        f"[lab]\naws_access_key_id = dummy-of-lab\naws_secret_access_key = {SECRET}\n"
    )
    (tmp_path / ".aws/config").write_text(
        f"[profile lab]\nregion = eu-west-1\nendpoint_url = {proxy.endpoint}\n"
    )
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "REGION", "ENDPOINT_URL"):
        monkeypatch.delenv(f"AWS_{name}")
    monkeypatch.setenv("AWS_PROFILE", "lab")
    # Checked before any request, which could otherwise leave this machine.
    assert s3.Connection(url).endpoint == proxy.endpoint
    assert paraboloids().solve(levels=2, store=url).status == "finished"
    assert all("dummy-of-lab/" in s and "/eu-west-1/" in s for s in proxy.signatures)
    monkeypatch.setenv("AWS_PROFILE", "absent")
    with pytest.raises(moidist.StoreError, match="Check AWS_PROFILE"):
        moidist.load(url)


@pytest.mark.parametrize("keys", ["environment", "profile"])
@pytest.mark.parametrize("source", ["services", "variable"])
def test_the_endpoint_for_s3_wins(source, keys, proxy, endpoint, url, tmp_path, monkeypatch):
    (tmp_path / ".aws/config").write_text(
        f"[default]\naws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\n"
        f"endpoint_url = {endpoint}\nservices = lab\n[services lab]\ns3 =\n"
        f"  endpoint_url = {proxy.endpoint if source == 'services' else endpoint}\n"
    )
    for name in ("ENDPOINT_URL", *("ACCESS_KEY_ID", "SECRET_ACCESS_KEY") * (keys == "profile")):
        monkeypatch.delenv(f"AWS_{name}")
    if source == "variable":
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", proxy.endpoint)
    store = bucket.Bucket(url)
    assert s3.Connection(url).endpoint == proxy.endpoint  # before any request
    assert store.get("a") is None and proxy.signatures


@pytest.mark.parametrize("source", ["process", "file"])
def test_short_lived_credentials_are_renewed(source, proxy, url, tmp_path, monkeypatch, caplog):
    def log_in(key):
        expiry = (datetime.now(UTC) + timedelta(seconds=2)).isoformat()
        answer = {"Version": 1, "AccessKeyId": key, "SecretAccessKey": SECRET, "Expiration": expiry}
        (tmp_path / "keys").write_text(json.dumps(answer))
        profile = f"aws_access_key_id = {key}\naws_secret_access_key = {SECRET}"
        if source == "process":
            profile = f"credential_process = cat {tmp_path}/keys"
        (tmp_path / "new").write_text(f"[default]\n{profile}\n")
        (tmp_path / "new").replace(tmp_path / ".aws/config")

    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
        monkeypatch.delenv(f"AWS_{name}")
    log_in("dummy-first")
    writer = bucket.Bucket(url)
    writer.lock()
    if source == "process":  # for a while there are none, which is an outage
        (tmp_path / "keys").unlink()
    with ThreadPoolExecutor() as pool:
        pool.submit(
            until, lambda: source == "file" or "Waiting up to" in caplog.text, 10
        ).add_done_callback(lambda _: log_in("dummy-second"))
        until(lambda: writer.put({"a": b"1"}) or "dummy-second" in str(proxy.signatures.copy()), 10)
    writer.unlock()


def test_a_prefix_keeps_its_characters(url):
    names = ["run#1", "run#2", "me@lab", "a b+ü"]
    for name in names:
        bucket.Bucket(f"{url}/{name}").create(name.encode())
    assert bucket.Bucket(url).children("") == sorted(names)
    assert [bucket.Bucket(f"{url}/{name}").get("zarr.json").decode() for name in names] == names


def test_errors_name_the_remedy_and_no_secret(url):
    for store, message in {
        f"s3://{KEY}:{SECRET}@studies/a": "must not hold credentials",
        f"s3://{KEY}:a/{SECRET}@studies/a": "must not hold credentials",
        "s3://no-such-bucket/a": "Check that the bucket exists",
        "ftp://studies/a": "path or an s3:// URL",
    }.items():
        with pytest.raises(moidist.MoidistError, match=message) as caught:
            paraboloids().solve(store=store)
        assert KEY not in str(caught.value) and SECRET not in str(caught.value)
    s3.Connection(url).put("thesis.tex", b"precious")
    with pytest.raises(moidist.StoreError, match="not a moidist store"):
        paraboloids().solve(store=url)
