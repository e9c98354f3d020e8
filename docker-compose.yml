# Alone:       docker compose up --build
# With Dask:   BALLAST_DASK_SCHEDULER=tcp://scheduler:8786 docker compose --profile cluster up --build

x-ballast: &ballast
  build:
    context: .
    args:
      EXTRAS: "[cluster]"
  init: true
  restart: unless-stopped

# Dask runs whatever code it is sent, so its network is closed to everything but the service.
x-dask: &dask
  <<: *ballast
  profiles: [cluster]
  networks: [cluster]
  healthcheck:
    disable: true

services:
  ballast:
    <<: *ballast
    ports:
      - "127.0.0.1:8000:8000"
    networks: [default, cluster]
    environment:  # each is passed on if it is set in your shell or in .env
      - BALLAST_API_KEYS
      - BALLAST_CORS_ORIGINS
      - BALLAST_DASK_CONNECT_SECONDS
      - BALLAST_DASK_SCHEDULER
      - BALLAST_LOG_LEVEL
      - BALLAST_LONG_REQUESTS
      - BALLAST_MAX_BODY_BYTES
      - BALLAST_MAX_BUFFERED_BYTES
      - BALLAST_MAX_KEPT_BYTES
      - BALLAST_MAX_LINES
      - BALLAST_MAX_MEMORY_BYTES
      - BALLAST_MAX_NESTING
      - BALLAST_MAX_OPTIONS
      - BALLAST_MAX_QUEUE
      - BALLAST_MAX_SCENARIOS
      - BALLAST_MAX_UNPACKED_BYTES
      - BALLAST_MAX_WORK_SECONDS
      - BALLAST_MEDIUM_REQUESTS
      - BALLAST_QUICK_REQUESTS
      - BALLAST_THREADS
      - BALLAST_TIME_LIMIT_SECONDS
      - BALLAST_WORKERS
    stop_grace_period: 15m

  scheduler:
    <<: *dask
    command: [dask, scheduler, --port, "8786", --no-dashboard]

  worker:
    <<: *dask
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --no-dashboard]
    depends_on: [scheduler]
    deploy:
      replicas: 2

networks:
  cluster:
    internal: true
