# Any Debian-like base with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
# The locked packages come first, so that a change to the code reuses their layer.
COPY requirements.txt ./
RUN python3 -m venv /opt/vne \
    && /opt/vne/bin/pip install --no-deps --only-binary=:all: --requirement requirements.txt
COPY pyproject.toml README.md ./
COPY crds crds
COPY manifests manifests
COPY operator operator
RUN /opt/vne/bin/pip install --no-deps . \
    && /opt/vne/bin/pip check \
    && /opt/vne/bin/pip uninstall --yes pip setuptools

FROM ${BASE}
COPY --from=build /opt/vne /opt/vne
ENV PATH=/opt/vne/bin:$PATH PYTHONUNBUFFERED=1 MPLCONFIGDIR=/tmp/matplotlib
# A number, so that the kubelet can check runAsNonRoot. Any other will do: it needs no name and no home.
USER 65532:65532
ENTRYPOINT ["vne"]
CMD ["run"]
