ARG BASE=debian:bookworm-slim

FROM ${BASE} AS python
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3.11 \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3.11-venv
COPY docker/requirements.txt /source/
RUN python3.11 -m venv /opt/avqa \
    && /opt/avqa/bin/pip install --no-cache-dir --only-binary :all: -r /source/requirements.txt
COPY pyproject.toml README.md /source/
COPY avqa /source/avqa
RUN /opt/avqa/bin/pip install --no-cache-dir --no-deps --no-build-isolation /source \
    && /opt/avqa/bin/pip check
COPY docker/compile_kernels.sh fixtures/pan_qcif.mp4 /source/
RUN PATH=/opt/avqa/bin:$PATH sh /source/compile_kernels.sh /source/pan_qcif.mp4 /opt/avqa/kernels

FROM python
COPY --from=build /opt/avqa /opt/avqa
RUN install -d -o 10001 -g 10001 /data
COPY docker/avqa /usr/local/bin/avqa
ENV PATH=/usr/local/bin:/opt/avqa/bin:/usr/bin:/bin NUMBA_CACHE_DIR=/tmp/avqa-kernels LANG=C.UTF-8
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["avqa"]
CMD ["--help"]
