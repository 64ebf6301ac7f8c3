FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/trader \
    && /opt/trader/bin/pip install --no-cache-dir --constraint constraints.txt ".[postgres,bridge]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home trader && install --directory --owner trader /data
COPY --from=build /opt/trader /opt/trader
ENV PATH=/opt/trader/bin:$PATH \
    NUMBA_CACHE_DIR=/home/trader/compiled \
    TRADER_LEDGER=/data/ledger.db \
    TRADER_SPOOL=/data/spool \
    TRADER_STATE=/data/devices \
    TRADER_LISTEN=0.0.0.0:8480
USER 10001
WORKDIR /data
# Compiles the kernels now, rather than at every first start.
RUN python -c "from plant_trader.service.warm_up import warm_up; warm_up(None)"
VOLUME /data
EXPOSE 8480
HEALTHCHECK --interval=30s --timeout=10s --start-period=90s \
    CMD ["python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:8480/healthz', timeout=5)"]
ENTRYPOINT ["trader"]
CMD ["--help"]
