# From the repository's root:
#   mkdir -p bench-results
#   docker compose -f docker/compose.yaml run --rm --user "$(id -u):$(id -g)" cuda
services:
  cuda:
    image: gpu-elastic:cuda
    build:
      context: ..
      dockerfile: docker/cuda.Dockerfile
    volumes:
      - ../bench-results:/results
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]

  cpu:
    image: gpu-elastic:cpu
    build:
      context: ..
      dockerfile: docker/cpu.Dockerfile
      args:
        EXTRAS: bench,mpi  # with the peers
    volumes:
      - ../bench-results:/results
