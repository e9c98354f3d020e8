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
    environment:
      - BALLAST_API_KEYS
      - BALLAST_CORS_ORIGINS
      - BALLAST_DASK_SCHEDULER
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
