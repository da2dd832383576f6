# Any Debian-like base with Python 3.11 or later and its venv module will do.
ARG BASE=python:3.11-slim-bookworm

# The locked packages have a layer of their own, so a change to the code builds and pushes only a small one.
FROM ${BASE} AS packages
COPY requirements.txt /opt/vne/
RUN python3 -m venv /opt/vne \
    && /opt/vne/bin/pip install --no-cache-dir --no-deps --only-binary=:all: --requirement /opt/vne/requirements.txt \
    && /opt/vne/bin/pip uninstall --yes pip setuptools

FROM packages AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN /opt/vne/bin/python -m ensurepip --default-pip
WORKDIR /src
COPY pyproject.toml README.md ./
COPY crds crds
COPY manifests manifests
COPY operator operator
RUN /opt/vne/bin/pip install --no-deps --root=/code . \
    && cp -a /code/opt/vne /opt/ \
    && /opt/vne/bin/pip check

FROM packages
COPY --from=build /code/opt/vne /opt/vne
ENV PATH=/opt/vne/bin:$PATH PYTHONUNBUFFERED=1 MPLCONFIGDIR=/tmp/matplotlib
# A number, so that the kubelet can check runAsNonRoot. Any other will do: it needs no name and no home.
USER 65532:65532
ENTRYPOINT ["vne"]
CMD ["run"]
