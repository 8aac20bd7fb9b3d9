FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/gridtwin \
    && /opt/gridtwin/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[all]"

FROM python:3.11-slim
RUN apt-get update && apt-get install -y --no-install-recommends libgomp1 && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --create-home --home-dir /var/lib/gridtwin gridtwin
COPY --from=build /opt/gridtwin /opt/gridtwin
ENV PATH=/opt/gridtwin/bin:$PATH \
    GRIDTWIN_HOME=/var/lib/gridtwin \
    NUMBA_CACHE_DIR=/var/lib/gridtwin/compiled
USER gridtwin
WORKDIR /var/lib/gridtwin
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=15s --start-period=120s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/api/v1/health')"]
CMD ["gridtwin", "serve", "/site/site.json", "--host", "0.0.0.0"]
