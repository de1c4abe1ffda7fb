# docker compose up --build --scale worker=2     a cluster, and one run of /data/nightly.toml
# docker compose --profile prefect up --build    the same, and that job on a schedule
#
# With LINTDASK_COMMIT=$(git rev-parse HEAD) in the environment, the version names the commit.
# Whoever reaches the scheduler or Prefect can run code here, so ports are on 127.0.0.1 only.
name: lintdask

x-service: &service
  image: lintdask:local
  pull_policy: never # The scheduler builds it: builds that share a tag would collide.
  init: true
  volumes:
    - data:/data

x-often: &often
  interval: 5s
  timeout: 5s
  retries: 30

x-prefect-environment: &prefect-environment
  PREFECT_HOME: /data/prefect
  PREFECT_SERVER_ANALYTICS_ENABLED: "false"
  DO_NOT_TRACK: "1"

services:
  scheduler:
    <<: *service
    build:
      context: .
      args:
        LINTDASK_COMMIT: ${LINTDASK_COMMIT:-}
    pull_policy: missing
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --dashboard-address, "0.0.0.0:8787"]
    ports:
      - 127.0.0.1:8786:8786
      - 127.0.0.1:8787:8787
    mem_limit: 1g
    restart: unless-stopped
    healthcheck:
      <<: *often
      test: [CMD, python, /app/workflows/healthy.py, "http://127.0.0.1:8787/health"]

  worker:
    <<: *service
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --nthreads=1
      - --memory-limit=1536MiB
      - --dashboard-address=0.0.0.0:8790
    mem_limit: 2g
    restart: unless-stopped
    depends_on:
      scheduler: { condition: service_healthy }
    healthcheck:
      <<: *often
      test: [CMD, python, /app/workflows/healthy.py, "http://127.0.0.1:8790/health"]

  prepare:
    <<: *service
    command: [python, /app/workflows/prepare.py, /data]
    mem_limit: 1g

  job:
    <<: *service
    command: [lintdask, run, /data/nightly.toml, --json]
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    mem_limit: 1g
    depends_on: &ready
      prepare: { condition: service_completed_successfully }
      worker: { condition: service_healthy }

  prefect:
    <<: *service
    profiles: [prefect]
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      <<: *prefect-environment
      PREFECT_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_UI_STATIC_DIRECTORY: /data/prefect/ui
    ports:
      - 127.0.0.1:4200:4200
    mem_limit: 2g
    restart: unless-stopped
    healthcheck:
      <<: *often
      test: [CMD, python, /app/workflows/healthy.py, "http://127.0.0.1:4200/api/health"]

  flow:
    <<: *service
    profiles: [prefect]
    command:
      - python
      - /app/workflows/prefect_flow.py
      - /data/nightly.toml
      - --cron=${LINTDASK_CRON:-0 2 * * *}
    environment:
      <<: *prefect-environment
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_RUNNER_SERVER_HOST: 127.0.0.1
      PREFECT_RUNNER_SERVER_PORT: "8080"
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
    mem_limit: 2g
    restart: unless-stopped
    depends_on:
      <<: *ready
      prefect: { condition: service_healthy }
    healthcheck:
      <<: *often
      test: [CMD, python, /app/workflows/healthy.py, "http://127.0.0.1:8080/health"]

volumes:
  data:
