"""The deployment files: validated against their schemas, and their commands really run."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from known import assert_same
from processes import BOWLS, command, command_here, end, free_port, until, write_study

import moidist
from moidist.cli.study_file import StudyFile
from moidist.store.store import Store

TOP = Path(__file__).parents[2]
SERVICES = yaml.safe_load((TOP / "docker-compose.yml").read_text())["services"]
MANIFESTS = [
    manifest
    for file in sorted(TOP.glob("deploy/kubernetes/*.yaml"))
    for manifest in yaml.safe_load_all(file.read_text())
]
SLOW = "import time\n" + BOWLS.replace(":\n", ":\n    time.sleep(0.03)\n")


def filled(word, settings):
    return re.sub(
        r"\$\{(\w+):-([^}]*)\}", lambda found: str(settings.get(found[1], found[2])), word
    )


@pytest.mark.quick
def test_the_compose_file_is_valid_and_publishes_only_on_loopback():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, TOP / "docker-compose.yml"], check=True)
    published = [
        filled(port, {}) for service in SERVICES.values() for port in service.get("ports", [])
    ]
    assert published == ["127.0.0.1:8787:8787"]
    assert {service["image"] for service in SERVICES.values()} == {f"moidist:{moidist.__version__}"}


@pytest.mark.quick
def test_the_health_checks_go_through_a_shell_as_podman_would_split_their_arguments():
    for service in SERVICES.values():
        form, _ = service["healthcheck"]["test"]
        assert form == "CMD-SHELL"


def test_one_service_builds_the_image():
    assert [name for name, service in SERVICES.items() if "build" in service] == ["scheduler"]


@pytest.mark.parametrize(
    ("problem", "solve", "code"),
    [('constraints = "model.py:g"', "", 1), ("", "max_boxes = 4", 1), ("", "levls = 3", 2)],
    ids=["infeasible", "box limit", "bad input"],
)
def test_a_driver_that_cannot_do_better_is_not_restarted(problem, solve, code, tmp_path):
    study = write_study(tmp_path, f"{BOWLS}def g(x):\n    return 1.0\n", problem, solve)
    (job,) = (manifest["spec"] for manifest in MANIFESTS if manifest["kind"] == "Job")
    final = job["podFailurePolicy"]["rules"][-1]["onExitCodes"]["values"]
    pod = job["template"]["spec"]["containers"][0]
    for words, codes in ((SERVICES["driver"]["command"], [0]), (pod["command"], final)):
        assert command_here("run", study, *words[-2:]).returncode in codes
    assert command_here("run", study).returncode == code


def test_a_busy_store_does_not_fail_the_job_for_good(tmp_path):
    study = write_study(tmp_path, BOWLS)
    (job,) = (manifest["spec"] for manifest in MANIFESTS if manifest["kind"] == "Job")
    with Store(str(study.with_suffix(".zarr"))).writing():
        busy = command("run", study, *job["template"]["spec"]["containers"][0]["command"][-2:])
    final = job["podFailurePolicy"]["rules"][-1]["onExitCodes"]["values"]
    assert "Another run is writing" in busy.stderr and busy.returncode not in (0, *final)


def test_a_model_in_a_config_map_finds_its_files_where_the_folder_has_another_name(tmp_path):
    model = (
        "from pathlib import Path\ndef f(x):\n    Path(__file__).with_name('data').read_text()\n"
    )
    study = write_study(tmp_path / "..2030_01", model + "    return x\n")
    study.with_name("data").touch()
    (tmp_path / "..data").symlink_to("..2030_01")
    for name in ("study.toml", "model.py", "data"):
        (tmp_path / name).symlink_to(f"..data/{name}")
    objectives = StudyFile(tmp_path / "study.toml").problem().objectives
    del sys.modules[objectives.__module__]
    study.parent.rename(tmp_path / "..2030_02")
    (tmp_path / "..data").unlink()
    (tmp_path / "..data").symlink_to("..2030_02")
    assert objectives(3) == 3


def test_a_linked_model_still_finds_the_files_beside_it(tmp_path):
    study = write_study(tmp_path / "real", "from bowls import f\n", solve="levels = 2")
    study.with_name("bowls.py").write_text(BOWLS)
    (tmp_path / "model.py").symlink_to(study.with_name("model.py"))
    assert command("run", shutil.copy(study, tmp_path)).returncode == 0


def test_the_image_pins_every_dependency_and_the_extras_for_reports_and_s3():
    project = tomllib.loads((TOP / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    required = [*project["dependencies"], *extras["plot"], *extras["s3"]]
    pinned = dict(
        re.findall(r"^([\w-]+)==(.+)$", (TOP / "deploy/requirements.txt").read_text(), re.M)
    )
    needed = {re.match(r"[\w-]+", line)[0] for line in required if ";" not in line}
    assert needed <= pinned.keys()


@pytest.mark.parametrize(
    "manifest", MANIFESTS, ids=lambda m: f"{m['kind']} {m['metadata']['name']}"
)
@pytest.mark.quick
def test_a_manifest_is_valid_and_its_selectors_select(manifest):
    kubernetes_validate.validate(manifest, "1.33", strict=True)
    pods = [m["spec"]["template"] for m in MANIFESTS if "template" in m["spec"]]
    selector = manifest["spec"].get("selector") or manifest["spec"].get("podSelector") or {}
    labels = selector.get("matchLabels", selector).items()
    selected = [pod for pod in pods if labels <= pod["metadata"]["labels"].items()]
    assert len(selected) == (1 if manifest["kind"] in ("Deployment", "Service") else 3)
    assert {pod["spec"]["containers"][0]["image"] for pod in selected} == {
        SERVICES["driver"]["image"]
    }


@pytest.fixture
def installed(tmp_path):
    """An environment whose moidist comes from a wheel, as the image's does."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", tmp_path / "site-packages", TOP], check=True)
    path = [tmp_path / "site-packages/bin", sysconfig.get_path("scripts"), os.environ["PATH"]]
    return os.environ | {
        "PYTHONPATH": str(tmp_path / "site-packages"),
        "PATH": ":".join(map(str, path)),
    }


def test_the_services_survive_losing_a_worker_the_scheduler_and_the_driver(installed, tmp_path):
    study, store = (
        write_study(tmp_path / "study", SLOW, solve="levels = 12"),
        tmp_path / "stores/study.zarr",
    )
    settings = {"SCHEDULER_BIND": "127.0.0.1", "SCHEDULER_HOST": "127.0.0.1"}
    settings |= {"SCHEDULER_PORT": free_port(), "DASHBOARD_PORT": free_port()}
    ports, containers = {name: free_port() for name in ("worker-1", "worker-2")}, {}

    def words(name, listed):
        own = settings | {"WORKER_HEALTH_PORT": ports.get(name)}
        return [
            re.sub("/(study|stores)/", rf"{tmp_path}/\1/", filled(word, own)) for word in listed
        ]

    def start(name):
        (tmp_path / name).mkdir(exist_ok=True)
        arguments = words(name, SERVICES[name.split("-")[0]]["command"])
        with open(tmp_path / name / "log", "a") as log:
            containers[name] = subprocess.Popen(
                arguments, cwd=tmp_path / name, env=installed, stderr=log
            )

    def healthy(name):
        (check,) = words(name, SERVICES[name.split("-")[0]]["healthcheck"]["test"][1:])
        return subprocess.run(check, shell=True, env=installed, capture_output=True).returncode == 0

    def supervised(condition):
        """What `restart:` does."""
        for name, process in list(containers.items()):
            if process.poll() is not None and (name != "driver" or process.returncode):
                start(name)
        return condition()

    try:
        assert not healthy("scheduler")
        start("scheduler")
        until(lambda: healthy("scheduler"))
        for name in (*ports, "driver"):
            start(name)
        until(lambda: all(map(healthy, containers)))
        for level, victim in ((7, "worker-1"), (9, "scheduler"), (10, "driver")):
            until(lambda level=level: supervised((store / f"levels/{level}/zarr.json").exists), 150)
            assert containers["driver"].poll() is None
            end(containers[victim])
        until(lambda: supervised(lambda: containers["driver"].poll() == 0), 150)
    finally:
        for process in containers.values():
            end(process)
    log = (tmp_path / "driver/log").read_text()
    assert "connection to the scheduler was lost" in log and log.count("resuming") >= 2
    assert (
        command_here("run", write_study(study.parent, BOWLS, solve="levels = 12")).returncode == 0
    )
    assert_same(moidist.load(store), moidist.load(study.with_suffix(".zarr")))


def test_slurm_retires_workers_and_requeues_the_driver(tmp_path):
    isolated = ["unshare", "--net", "--uts"]
    if not shutil.which("slurmctld") or subprocess.run([*isolated, "true"]).returncode:
        pytest.skip("needs Debian's slurmctld, slurmd, slurm-client, munge and iproute2, and root")
    table = (TOP / "deploy/slurm/cluster.toml").read_text()
    for key, value in {
        "max_workers": 1,
        "cores": 1,
        "memory": '"1 GB"',
        "walltime": '"00:00:12"',
    }.items():
        table = re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", table)
    table += 'host = "127.0.0.1"\noptions = {worker_extra_args = ["--host", "127.0.0.1"]}\n'
    study = write_study(tmp_path, SLOW, solve=f"levels = 12\n{table}")
    path = f"{sysconfig.get_path('scripts')}:{os.environ['PATH']}"
    node = [
        *isolated,
        sys.executable,
        TOP / "tests/slurm_node.py",
        study,
        TOP / "deploy/slurm/driver.sbatch",
    ]
    subprocess.run(node, cwd=tmp_path, env=os.environ | {"PATH": path}, check=True, timeout=280)

    logs = [file.read_text() for file in tmp_path.glob("slurm-*.out")]
    (driver,) = [log for log in logs if "level 1/12" in log]
    assert "Stopped by SIGTERM" in driver and "resuming" in driver and "Level 12 is done" in driver
    assert any("lifetime-reached" in log and "tls://127.0.0.1" in log for log in logs)
    assert (
        command_here("run", write_study(tmp_path / "plain", BOWLS, solve="levels = 12")).returncode
        == 0
    )
    assert_same(
        moidist.load(study.with_suffix(".zarr")), moidist.load(tmp_path / "plain/study.zarr")
    )


@pytest.mark.quick
def test_every_file_names_this_version():
    files = [TOP / "docker-compose.yml", TOP / "docs/deploy.md", *TOP.glob("deploy/**/*")]
    text = "".join(file.read_text() for file in files if file.is_file())
    assert set(re.findall(r"\bmoidist:([\d.]+)", text)) == {moidist.__version__}
    assert yaml.safe_load((TOP / "CITATION.cff").read_text())["version"] == moidist.__version__
