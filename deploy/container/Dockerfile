# From the repository's root: docker build -f deploy/container/Dockerfile -t greenshift .
FROM python:3.11-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/greenshift \
    && /opt/greenshift/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin greenshift \
    && install -d -o 10001 -g 10001 -m 700 /var/lib/greenshift /var/cache/greenshift
COPY --from=build /opt/greenshift /opt/greenshift
ENV PATH=/opt/greenshift/bin:$PATH \
    GREENSHIFT_STATE=/var/lib/greenshift \
    NUMBA_CACHE_DIR=/var/cache/greenshift
USER 10001:10001
ENTRYPOINT ["greenshift"]
CMD ["--help"]
