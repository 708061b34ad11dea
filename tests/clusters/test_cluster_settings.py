"""The [cluster] table, mutual TLS, and clusters that cannot run the study."""

import os
import shutil
import socket
import ssl
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from distributed import Client, Security
from known import assert_same, paraboloids
from processes import BOWLS, Cluster, command, write_study

import moidist
from moidist.cli.study_file import StudyFile


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    for name in ("ours", "theirs"):
        made = Security.temporary()
        (folder / f"{name}.crt").write_text(made.tls_client_cert)
        (folder / f"{name}.key").write_text(made.tls_client_key)
    flags = ["--tls-ca-file", "ours.crt", "--tls-cert", "ours.crt", "--tls-key", "ours.key"]
    with Cluster(folder, [*flags, "--protocol", "tls"]) as cluster:
        cluster.add_worker()
        yield cluster


def test_mutual_tls_from_the_study_file_and_from_dasks_configuration(secured, tmp_path):
    shutil.copytree(secured.folder, tmp_path / "keys")
    files = 'tls_ca = "keys/ours.crt"\ntls_cert = "keys/ours.crt"\ntls_key = "keys/ours.key"'
    table = f'levels = 1\n[cluster]\nscheduler_file = "keys/scheduler.json"\n{files}'
    done = command("run", write_study(tmp_path, BOWLS, solve=table))
    assert done.returncode == 0, done.stderr

    study = write_study(tmp_path, BOWLS, solve="levels = 2")
    refused = command("run", study, "--scheduler", secured.address)
    assert refused.returncode == 2 and "only clients with a certificate" in refused.stderr
    configured = {"CA_FILE": "ours.crt", "CLIENT__CERT": "ours.crt", "CLIENT__KEY": "ours.key"}
    environment = {
        f"DASK_DISTRIBUTED__COMM__TLS__{k}": str(secured.folder / v) for k, v in configured.items()
    }
    assert (
        command(
            "run", study, "--scheduler", secured.address, env=os.environ | environment
        ).returncode
        == 0
    )


@pytest.mark.quick
def test_the_scheduler_refuses_a_client_without_its_certificate(secured, monkeypatch):
    monkeypatch.setattr("moidist.clusters.clients.CONNECT_TIMEOUT", 2)
    ca = secured.folder / "ours.crt"
    stranger = moidist.Cluster(
        address=secured.address,
        tls_ca=ca,
        tls_cert=ca.with_name("theirs.crt"),
        tls_key=ca.with_name("theirs.key"),
    )
    for client in (stranger, secured.address.replace("tls://", "tcp://")):
        with pytest.raises(moidist.ClusterError, match="certificates"):
            paraboloids().solve(client=client)
    context = ssl.create_default_context(cafile=ca)
    context.check_hostname = False
    host, port = secured.address.removeprefix("tls://").split(":")
    with (
        socket.create_connection((host, port), 20) as plain,
        suppress(ssl.SSLError, ConnectionError),
    ):
        assert not context.wrap_socket(plain).recv(1), "a client without a certificate was greeted"


def test_a_worker_that_cannot_run_the_study_is_named(tmp_path, monkeypatch):
    library = tmp_path / "site-packages"
    library.mkdir()
    (library / "meshing.py").write_text(BOWLS)
    monkeypatch.syspath_prepend(library)
    import meshing

    older = shutil.copytree(Path(moidist.__file__).parent, tmp_path / "older/moidist")
    (older / "__init__.py").write_text('__version__ = "0.0.1"')
    with Cluster(tmp_path) as cluster:
        cluster.add_worker("--name", "bare")
        with pytest.raises(moidist.ModelError, match=r"(?s)worker bare at tcp.*Install.*'meshing'"):
            moidist.solve(moidist.Problem(meshing.f, [(0, 1)] * 2), client=cluster.address)
        cluster.add_worker("--name", "dated", env=os.environ | {"PYTHONPATH": str(older.parent)})
        with Client(cluster.address, set_as_default=False) as client:
            client.wait_for_workers(2)
        with pytest.raises(
            moidist.ClusterError, match=r"worker dated at tcp.* has moidist 0.0.1. Install"
        ):
            paraboloids().solve(client=cluster.address)
    del sys.modules["meshing"]


def test_evaluations_run_only_where_their_resources_are(tmp_path):
    problem = moidist.Problem(lambda x: x * int(os.environ["HAS_GPU"]), [(0, 1)])
    with Cluster(tmp_path) as cluster:
        cluster.add_worker(threads=2)
        cluster.add_worker("--resources", "GPU=1", env=os.environ | {"HAS_GPU": "1"})
        client = moidist.Cluster(address=cluster.address, resources={"GPU": 1})
        assert not moidist.solve(problem, levels=4, client=client, retries=0).failures


def test_a_local_cluster_scales_up_from_nothing(tmp_path):
    def slow(x):
        (tmp_path / str(os.getppid())).write_text(os.environ["OMP_NUM_THREADS"])
        time.sleep(0 if len(os.listdir(tmp_path)) > 1 else 4)
        return x[0] ** 2, (x[0] - 1) ** 2

    result = moidist.solve(
        moidist.Problem(slow, [(-2, 2)]), levels=5, client=moidist.Cluster(max_workers=2, cores=3)
    )
    assert [file.read_text() for file in tmp_path.iterdir()] == ["3", "3"]
    assert_same(
        result,
        moidist.solve(moidist.Problem(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [(-2, 2)]), levels=5),
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('adress = "a"', "Did you mean 'address'"),
        ('address = "a"\nqueue = "slurm"', "address or queue"),
        ('address = "a"\nworkers = 2', "workers that moidist starts"),
        ('queue = "slrum"\nworkers = 1', "Did you mean 'slurm'"),
        ('queue = "slurm"\nworkers = 1\nmemory = "1 GB"\nwalltime = "2h"', "HH:MM:SS"),
        ('workers = 1\ntls_ca = "absent"\ntls_cert = "absent"', "cannot read"),
        ("workers = 3\nmax_workers = 2", "at least workers"),
    ],
)
@pytest.mark.quick
def test_a_bad_cluster_table_is_explained(table, message, tmp_path):
    with pytest.raises(moidist.InputError, match=message):
        StudyFile(write_study(tmp_path, BOWLS, solve=f"[cluster]\n{table}")).solve_arguments()
