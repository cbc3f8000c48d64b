# From the repository's root: docker build --file deploy/Dockerfile --tag stencild .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY stencild stencild
COPY plugins plugins
COPY protos protos
RUN python -m venv /opt/stencild && /opt/stencild/bin/pip install --no-cache-dir .
RUN /opt/stencild/bin/stencild compile

FROM python:3.11-slim
COPY --from=build /opt/stencild /opt/stencild
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin stencild \
    && install --directory --owner 10001 --mode 0700 /var/lib/stencild
# The image has kernels for the processor that built it. Any other compiles its own into the volume.
ENV PATH=/opt/stencild/bin:$PATH \
    XDG_CACHE_HOME=/var/lib/stencild/kernels \
    STENCILD_CACHE_DIR=/var/lib/stencild/cache \
    STENCILD_LISTEN=0.0.0.0:50051 \
    STENCILD_HEALTH_LISTEN=127.0.0.1:50052
USER 10001
VOLUME /var/lib/stencild
EXPOSE 50051
COPY deploy/healthcheck.py /opt/healthcheck.py
HEALTHCHECK --start-period=3m CMD ["python", "/opt/healthcheck.py", "127.0.0.1:50052"]
ENTRYPOINT ["stencild"]
CMD ["serve"]
