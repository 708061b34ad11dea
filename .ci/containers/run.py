"""Run docker-compose.yml in real containers, kill a worker, and check that nothing is lost.

This script needs only Python's standard library, as every moidist command runs in the image.
"""

import csv
import json
import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
COMPOSE_FILE = HERE.parents[1] / "docker-compose.yml"
STORE = "/stores/study.zarr"
UNDISTURBED_STORE = "/stores/undisturbed.zarr"
SECONDS_TO_BUILD = 1800
SECONDS_PER_STEP = 300
EXIT_CODE_AFTER_SIGKILL = 128 + 9


class Call(NamedTuple):
    """A call that the model has noted. A container's host name is the start of its id."""

    host: str
    point: tuple[float, float]


class Project:
    """The Compose file's services under a new name, so that they share nothing with a user's."""

    def __init__(self, engine, compose_command, environment):
        self.name = f"moidist-test-{secrets.token_hex(4)}"
        self._engine = engine
        self._compose_command = [
            *compose_command,
            *("--project-name", self.name),
            *("--file", COMPOSE_FILE),
            *("--file", HERE / "overrides.yml"),
            *("--env-file", os.devnull),
        ]
        # A user's own setting, such as STORE, would lead the test into a real study.
        settings = re.findall(r"\$\{(\w+)", COMPOSE_FILE.read_text())
        self._environment = {key: text for key, text in environment.items() if key not in settings}
        self._environment["COMPOSE_PROJECT_NAME"] = self.name
        self._environment["STUDY_FOLDER"] = str(HERE / "study")
        self._environment["DASHBOARD_PORT"] = str(free_port())

    def compose(self, *arguments, **options):
        return self._run([*self._compose_command, *arguments], **options)

    def engine(self, *arguments, **options):
        return self._run([self._engine, *arguments], **options)

    def containers(self, service):
        return self.compose("ps", "--all", "--quiet", service).split()

    def inspect(self, container):
        (description,) = json.loads(self.engine("container", "inspect", container))
        return description

    def moidist(self, *arguments):
        """Run a moidist command in a new container that has the driver's volumes."""
        self.compose("run", "--rm", "--no-deps", "-T", "driver", "moidist", *arguments)

    def read(self, worker, path):
        """The text of a file on the volume of the stores, which is empty if there is no such file."""
        return self.engine("exec", worker, "sh", "-c", '[ ! -e "$0" ] || cat "$0"', path)

    def _run(self, command, timeout=SECONDS_PER_STEP, show=False, check=True):
        done = subprocess.run(
            command,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            capture_output=not show,
            text=True,
            timeout=timeout,
        )
        if check and done.returncode != 0:
            fail(f"This command failed: {' '.join(map(str, command))}\n{done.stderr or ''}")
        return done.stdout


def main():
    # An exception runs the teardown, which these signals would otherwise skip.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    compose_command = find_compose()
    with container_engine(compose_command) as (engine, environment):
        project = Project(engine, compose_command, environment)
        try:
            run_and_check(project)
        except (SystemExit, subprocess.TimeoutExpired):
            project.compose("logs", "--tail", "20", show=True, check=False)
            raise
        finally:
            say(f"Removing the containers, network, volume and image of {project.name}.")
            project.compose("down", "--volumes", "--remove-orphans")
            # Compose would remove the shared image once for each service, all at the same time.
            project.engine("image", "rm", "--force", project.name)
    say("Passed.")


def run_and_check(project):
    say(f"Building the image {project.name}.")
    project.compose("build", timeout=SECONDS_TO_BUILD, show=True)
    say("Starting the services.")
    project.compose("up", "--detach")
    (driver,) = project.containers("driver")
    workers = project.containers("worker")
    for worker in workers:
        wait_until_healthy(project, worker)

    hanging_call = wait_for_hanging_call(project, workers[0], driver)
    (victim,) = [worker for worker in workers if worker.startswith(hanging_call.host)]
    (survivor,) = [worker for worker in workers if worker != victim]
    wait_until_healthy(project, driver)
    calls_before_kill = read_calls(project, survivor, "/stores/calls")
    kill(project, victim)
    wait_for_study(project, driver)

    calls = read_calls(project, survivor, "/stores/calls")
    check_that_the_kill_mattered(hanging_call, calls[len(calls_before_kill) :])
    check_that_only_lost_calls_were_repeated(calls, hanging_call.host)
    check_results(project, survivor)
    check_report(project, survivor)


def wait_until_healthy(project, container):
    def is_healthy():
        state = project.inspect(container)["State"]
        return state["Health"]["Status"] == "healthy"

    wait_for(f"{project.inspect(container)['Name'].lstrip('/')} to be healthy", is_healthy)


def wait_for_hanging_call(project, worker, driver):
    def hanging_calls():
        require(is_running(project, driver), "The driver ended before a worker could be killed.")
        return read_calls(project, worker, "/stores/hanging-call")

    (call,) = wait_for("the evaluation that hangs", hanging_calls)
    return call


def kill(project, worker):
    say(f"Killing the worker {worker[:12]}.")
    project.engine("kill", worker)
    exit_code = int(project.engine("wait", worker))
    require(exit_code == EXIT_CODE_AFTER_SIGKILL, f"The worker ended with code {exit_code}.")


def wait_for_study(project, driver):
    wait_for("the study to end", lambda: not is_running(project, driver))
    description = project.inspect(driver)
    require(description["State"]["ExitCode"] == 0, "The driver failed.")
    require(description["RestartCount"] == 0, "The driver had to be restarted.")


def check_that_the_kill_mattered(hanging_call, calls_after_kill):
    points = [call.point for call in calls_after_kill]
    require(
        hanging_call.point in points,
        "The point that hung was not evaluated after the kill: it is lost, or the kill came too late.",
    )
    say(f"The point that hung was evaluated again, among {len(points)} calls after the kill.")


def check_that_only_lost_calls_were_repeated(calls, killed_host):
    surviving_points = [call.point for call in calls if call.host != killed_host]
    require(
        len(surviving_points) == len(set(surviving_points)),
        "The surviving worker evaluated a point twice.",
    )
    repeats = len(calls) - len({call.point for call in calls})
    say(f"Of {len(calls)} calls, {repeats} repeated a point of the killed worker.")


def check_results(project, worker):
    def exported(store, what):
        file = f"{store}.{what}.csv"
        project.moidist("export", store, file, "--what", what)
        return project.read(worker, file).splitlines()

    boxes = exported(STORE, "boxes")
    check_that_the_pareto_set_is_covered(list(csv.DictReader(boxes)))
    evaluations = exported(STORE, "evaluations")

    project.moidist("run", "/study/study.toml", "--store", UNDISTURBED_STORE)
    require(boxes == exported(UNDISTURBED_STORE, "boxes"), "An undisturbed run has other boxes.")
    require(
        sorted(evaluations) == sorted(exported(UNDISTURBED_STORE, "evaluations")),
        "An undisturbed run has other evaluations.",
    )
    say(f"An undisturbed run has the same boxes, and the same {len(evaluations) - 1} evaluations.")


def check_that_the_pareto_set_is_covered(boxes):
    def holds(box, name, value):
        return float(box[f"{name}_lower"]) <= value <= float(box[f"{name}_upper"])

    # The Pareto set is the segment from (1, 0) to (-1, 0.5), the centres of the model's bowls.
    for step in range(1001):
        share = step / 1000
        a = 1 - 2 * share
        b = share / 2
        is_covered = any(holds(box, "a", a) and holds(box, "b", b) for box in boxes)
        require(is_covered, f"No box holds the Pareto point ({a}, {b}).")
    say(f"The {len(boxes)} boxes cover the analytic Pareto set.")


def check_report(project, worker):
    project.moidist("report", STORE, "-o", "/stores/report.html")
    page = project.read(worker, "/stores/report.html")
    require("Level 10 is done" in page, "The report does not say that the study has finished.")
    say(f"The image wrote a report of {len(page) / 1e6:.1f} MB.")


def read_calls(project, worker, path):
    text = project.read(worker, path)
    # The model may be writing the last line just now.
    whole_lines = re.findall(r"(\S+) (\S+) (\S+)\n", text)
    return [Call(host, (float(a), float(b))) for host, a, b in whole_lines]


def is_running(project, container):
    return project.inspect(container)["State"]["Running"]


def find_compose():
    for command in (["docker", "compose"], ["docker-compose"]):
        version = output_of([*command, "version", "--short"])
        if version and not version.startswith("1."):
            return command
    fail("This test needs Docker Compose 2 or later, as `docker compose` or `docker-compose`.")


@contextmanager
def container_engine(compose_command):
    """Give the engine's command, and the environment in which Compose reaches that engine."""
    has_reached_an_engine = output_of([*compose_command, "ls"]) is not None
    if has_reached_an_engine and shutil.which("docker"):
        yield "docker", os.environ
        return
    require(shutil.which("podman"), "This test needs a running Docker, or Podman.")
    # Compose talks to a socket, and Podman has one only while its service runs.
    with tempfile.TemporaryDirectory() as folder:
        socket_file = Path(folder) / "podman.sock"
        address = f"unix://{socket_file}"
        # In a session of its own, the service outlives Ctrl-C and can serve the teardown.
        service = subprocess.Popen(
            ["podman", "system", "service", "--time=0", address], start_new_session=True
        )
        try:
            wait_for("Podman's service", lambda: socket_file.exists() or service.poll() is not None)
            require(service.poll() is None, "Podman's service did not start.")
            # Podman builds images itself, and not through BuildKit.
            settings = {"DOCKER_HOST": address, "DOCKER_CONTEXT": "", "DOCKER_BUILDKIT": "0"}
            yield "podman", os.environ | settings
        finally:
            service.terminate()
            service.wait()


def output_of(command):
    """What a command prints, or None if it fails or is not installed."""
    if not shutil.which(command[0]):
        return None
    done = subprocess.run(command, capture_output=True, text=True, timeout=SECONDS_PER_STEP)
    return done.stdout if done.returncode == 0 else None


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(event, condition):
    say(f"Waiting for {event}.")
    deadline = time.monotonic() + SECONDS_PER_STEP
    while not (value := condition()):
        require(time.monotonic() < deadline, f"Waited {SECONDS_PER_STEP} s in vain for {event}.")
        time.sleep(1)
    return value


def require(condition, complaint):
    if not condition:
        fail(complaint)


def fail(complaint):
    # Said at once, as a failure of the teardown would replace this exit.
    say(f"FAILED: {complaint}")
    sys.exit(1)


def say(message):
    print(message, flush=True)


if __name__ == "__main__":
    main()
