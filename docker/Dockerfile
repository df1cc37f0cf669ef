# From the repository's root: docker build -f docker/Dockerfile -t gpurt .
# CUDA comes from wheels, and the driver from the host, so the base needs only Python. docker/pin resolves for 3.13.
ARG BASE=python:3.13-slim-trixie

FROM ${BASE} AS wheel
WORKDIR /source
COPY docker/build-requirements.txt ./
RUN python -m venv /opt/build \
 && /opt/build/bin/pip install --no-cache-dir --require-hashes --only-binary :all: -r build-requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY gpurt gpurt
COPY kernels kernels
COPY scenes scenes
RUN /opt/build/bin/pip wheel --no-cache-dir --no-index --no-deps --no-build-isolation --wheel-dir /wheel .

FROM ${BASE}
LABEL org.opencontainers.image.title="gpurt" \
      org.opencontainers.image.description="A ray tracer for Python, on an NVIDIA GPU or on the CPU"

COPY docker/requirements.txt /opt/gpurt/
RUN python -m venv /opt/gpurt \
 && /opt/gpurt/bin/pip install --no-cache-dir --require-hashes --only-binary :all: -r /opt/gpurt/requirements.txt

# With no index, this fails unless the pins satisfy the wheel's requirements.
RUN --mount=type=bind,from=wheel,source=/wheel,target=/wheel \
    /opt/gpurt/bin/pip install --no-cache-dir --no-index --find-links /wheel "gpurt[cuda12]" \
 && useradd --uid 1000 --user-group --no-create-home --home-dir /tmp gpurt \
 && install -d -o gpurt -g gpurt /data \
 && install -d -o gpurt -g gpurt -m 777 /var/cache/gpurt

# HOME is writable by whoever `docker run --user` names.
ENV PATH=/opt/gpurt/bin:$PATH \
    HOME=/tmp \
    GPURT_CACHE=/var/cache/gpurt \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000:1000
WORKDIR /data

# The render proves the installation, and leaves machine code for processors like the builder's.
# Entries are open to any user, and dated ahead, as the cache forgets those that look unused for 60 days.
ARG ARCHITECTURES="60 61 70 75 80 86 89 90 100 120"
ARG VARIANTS="mesh"
RUN for architecture in ${ARCHITECTURES}; do \
      for variant in ${VARIANTS}; do \
        gpurt compile --arch "${architecture}" --variant "${variant}" --output /tmp/trial || exit; \
      done; \
    done \
 && mkdir -p /tmp/trial \
 && gpurt render cornell --backend cpu --size 32 --spp 4 --output /tmp/trial/cornell.png \
 && rm -r /tmp/trial \
 && chmod a+rw "${GPURT_CACHE}"/* \
 && touch -d "10 years" "${GPURT_CACHE}"/*

ENTRYPOINT ["gpurt"]
CMD ["--help"]
