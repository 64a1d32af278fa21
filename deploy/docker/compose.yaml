# A scheduler, two workers and one run, sharing the folder $DATA:
#
#   export DATA=/path/to/folder INPUT=cohort.zarr K=3 OWNER="$(id -u)"
#   docker compose -f deploy/docker/compose.yaml up --build --exit-code-from run
#
# The result is $DATA/result, and the dashboard is at http://127.0.0.1:8787. The scheduler's own
# port stays on Compose's private network.
x-ifpca: &ifpca
  image: ifpca-dask
  pull_policy: never
  init: true
  user: "${OWNER:-1000}"
  volumes:
    - "${DATA:?set DATA to the folder that holds the input}:/data"

services:
  scheduler:
    <<: *ifpca
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    command: [dask, scheduler, --host, scheduler, --port, "8786", --dashboard-address, "scheduler:8787"]
    ports:
      - "127.0.0.1:8787:8787"

  worker:
    <<: *ifpca
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --memory-limit, 2GB, --no-dashboard]
    depends_on: [scheduler]
    deploy:
      replicas: 2

  run:
    <<: *ifpca
    command:
      [ifpca, run, "/data/${INPUT:-cohort.zarr}", -k, "${K:-3}", -o, /data/result, --scheduler, "tcp://scheduler:8786"]
    depends_on: [worker]
