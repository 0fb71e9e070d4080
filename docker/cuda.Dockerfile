# gpu_elastic for NVIDIA GPUs. The default job is the benchmark.
# Build from the repository's root: docker build -f docker/cuda.Dockerfile -t gpu-elastic:cuda .
# The smallest base will do: the cuda12 extra brings the run-time compiler and its headers.
ARG BASE=nvidia/cuda:12.9.1-base-ubuntu24.04@sha256:29e5e3425e2e0f5a4e97c9fb4695ba4887cd78210a43cf94c3bcafc6ab01c5e6
FROM ${BASE}

# The cpu back end compiles its kernels at run time, so the compiler stays in the image.
# Versions are not pinned, because the distribution withdraws superseded ones.
# hadolint ignore=DL3008
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends g++ python3-venv \
    && rm -rf /var/lib/apt/lists/*

ARG EXTRAS=cuda12,plot,mpi
# Set to 1 to install from docker/wheels alone.
ARG PIP_NO_INDEX=0
RUN --mount=type=bind,target=/source \
    python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --find-links /source/docker/wheels \
        "/source[${EXTRAS}]" "mpich>=4.2"

COPY bench /opt/gpu-elastic/bench
COPY tests/data/references /opt/gpu-elastic/tests/data/references

RUN useradd --uid 10001 --no-create-home --home-dir /tmp elastic \
    && install -d -o elastic /results
# The kernel cache lives under HOME, which must be writable whichever user runs the image.
ENV PATH=/opt/venv/bin:${PATH} \
    PYTHONPATH=/opt/gpu-elastic \
    HOME=/tmp
USER 10001
WORKDIR /results

ENTRYPOINT []
CMD ["python", "-m", "bench", "--backend", "cuda", "--output", "."]
