# From the root of the repository:  docker build -f deploy/docker/Dockerfile -t streamdp .
FROM python:3.11-slim AS build
RUN python -m venv /opt/streamdp
COPY pyproject.toml setup.py README.md LICENSE /source/
COPY streamdp /source/streamdp
COPY clients /source/clients
RUN /opt/streamdp/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
COPY --from=build /opt/streamdp /opt/streamdp
COPY deploy/docker/entrypoint.sh /opt/streamdp/bin/entrypoint.sh
ENV PATH=/opt/streamdp/bin:$PATH \
    STREAMDP_CACHE=/var/cache/streamdp \
    NUMBA_CACHE_DIR=/var/cache/streamdp/kernels \
    STREAMDP_HOST=0.0.0.0
RUN useradd --system --uid 10001 streamdp && install -d -o streamdp /var/cache/streamdp
USER 10001

# Compile the default model and the kernels now, so that containers start in seconds.
RUN streamdp cache fill

EXPOSE 2700
HEALTHCHECK CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:2700/healthz', timeout=5)"]
ENTRYPOINT ["sh", "/opt/streamdp/bin/entrypoint.sh"]
CMD ["serve"]
