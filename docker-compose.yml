# STUDY_FOLDER=./my-study docker compose up --build --scale worker=4
#
# Whoever reaches the scheduler can run code on it, so its port stays inside this project's
# network. Only the dashboard is published, and only on loopback.
#
# The health checks go through a shell, because Podman 4.3 splits the arguments of CMD at blanks.

x-service: &service
  image: moidist:0.3.0
  pull_policy: never
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - ${STUDY_FOLDER:-./examples/paraboloids}:/study:ro
    - stores:/stores

services:
  scheduler:
    <<: *service
    # The others use this image. Services that all build one tag get in each other's way.
    build:
      context: .
      dockerfile: deploy/Dockerfile
    command: [dask, scheduler, --host, "${SCHEDULER_BIND:-0.0.0.0}", --port, "${SCHEDULER_PORT:-8786}",
              --dashboard-address, "${SCHEDULER_BIND:-0.0.0.0}:${DASHBOARD_PORT:-8787}"]
    volumes: []
    ports: ["127.0.0.1:${DASHBOARD_PORT:-8787}:${DASHBOARD_PORT:-8787}"]
    restart: unless-stopped
    healthcheck:
      test:
        - CMD-SHELL
        - python -c "import sys, urllib.request as r; r.urlopen(sys.argv[1], timeout=5)"
          http://127.0.0.1:${DASHBOARD_PORT:-8787}/health
      interval: 10s
      start_period: 30s

  worker:
    <<: *service
    command: [dask, worker, "tcp://${SCHEDULER_HOST:-scheduler}:${SCHEDULER_PORT:-8786}", --nthreads, "1",
              --dashboard-address, "127.0.0.1:${WORKER_HEALTH_PORT:-8788}"]
    depends_on:
      scheduler: {condition: service_healthy}
    deploy: {replicas: 2}
    restart: unless-stopped
    healthcheck:
      test:
        - CMD-SHELL
        - python -c "import sys, urllib.request as r; r.urlopen(sys.argv[1], timeout=5)"
          http://127.0.0.1:${WORKER_HEALTH_PORT:-8788}/health
      interval: 30s
      start_period: 30s

  driver:
    <<: *service
    command: [moidist, run, "/study/${STUDY:-study.toml}", --store, "${STORE:-/stores/study.zarr}",
              --scheduler, "tcp://${SCHEDULER_HOST:-scheduler}:${SCHEDULER_PORT:-8786}", --final-code, "0"]
    depends_on:
      scheduler: {condition: service_healthy}
    # Running again resumes, so a restart is all that recovery takes. Compose restarts after any
    # code but 0, so that is the code for bad input or an infeasible study too: read the log.
    restart: on-failure:50
    stop_grace_period: 30s
    healthcheck:
      test:
        - CMD-SHELL
        - moidist status "${STORE:-/stores/study.zarr}" --json
      interval: 5m
      timeout: 2m
      start_period: 1h

volumes:
  stores:
