FROM python:3.11-slim-bookworm

# The PostgreSQL client makes backups, and must be no older than the server.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        curl fontconfig fonts-noto-cjk libharfbuzz-subset0 libpango-1.0-0 libpangoft2-1.0-0 \
        postgresql-client-15 \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /app
COPY . .
RUN pip install --no-cache-dir --constraint constraints.txt ".[cluster,raster]"

# The services run under the id that owns the home folder, which has no account in the image.
ENV HOME=/tmp USER=drought NUMBA_CACHE_DIR=/tmp/numba TZ=Asia/Shanghai DROUGHT_OPS_HOME=/data
USER 50000:50000
WORKDIR /data
CMD ["drought-ops", "--help"]
