# From the root of the repository:  docker build -f deploy/docker/Dockerfile -t streamdp .
FROM python:3.11-slim AS build
RUN python -m venv /opt/streamdp
COPY pyproject.toml setup.py README.md LICENSE /source/
COPY streamdp /source/streamdp
COPY clients /source/clients
RUN /opt/streamdp/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
COPY --from=build /opt/streamdp /opt/streamdp
COPY deploy/docker/entrypoint.sh deploy/docker/healthcheck.py /opt/streamdp/bin/
ENV PATH=/opt/streamdp/bin:$PATH \
    STREAMDP_CACHE=/var/cache/streamdp \
    NUMBA_CACHE_DIR=/var/cache/streamdp/kernels \
    STREAMDP_HOST=0.0.0.0 \
    STREAMDP_READY_FILE=/tmp/streamdp.ready
RUN useradd --system --uid 10001 streamdp && install -d -o streamdp /var/cache/streamdp
USER 10001

# Compile the default model and the kernels now, so that containers start in seconds.
RUN streamdp cache fill

# With --build-arg MODEL=large, the image holds the large model and serves it.
ARG MODEL=default
ENV STREAMDP_MODEL=$MODEL
RUN if [ "$MODEL" = large ]; then HF_HOME=/tmp/hub streamdp model download large && rm -rf /tmp/hub; fi

EXPOSE 2700
HEALTHCHECK --start-period=10m CMD ["python", "/opt/streamdp/bin/healthcheck.py"]
ENTRYPOINT ["sh", "/opt/streamdp/bin/entrypoint.sh"]
CMD ["serve"]
