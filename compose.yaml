# One site on TimescaleDB. See docs/deployment.md.
#   echo "POSTGRES_PASSWORD=$(openssl rand -hex 24)" > .env
#   gridtwin init site && docker compose up --detach
services:
  database:
    image: timescale/timescaledb:2.19.3-pg17
    restart: unless-stopped
    environment:
      POSTGRES_USER: gridtwin
      POSTGRES_DB: gridtwin
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
      TIMESCALEDB_TELEMETRY: "off"
    shm_size: 256m
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "gridtwin"]
      interval: 10s
      timeout: 5s
      retries: 12

  gridtwin:
    build: .
    restart: unless-stopped
    init: true
    stop_grace_period: 60s  # time to hand the devices back
    depends_on:
      database:
        condition: service_healthy
    environment:
      GRIDTWIN_DATABASE_URL: postgresql://gridtwin@database/gridtwin
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
      GRIDTWIN_ALLOWED_HOSTS: ${GRIDTWIN_ALLOWED_HOSTS:-}
      GRIDTWIN_TRUSTED_PROXIES: ${GRIDTWIN_TRUSTED_PROXIES:-}
      GRIDTWIN_ALARM_WEBHOOK_URL: ${GRIDTWIN_ALARM_WEBHOOK_URL:-}
      GRIDTWIN_HEARTBEAT_URL: ${GRIDTWIN_HEARTBEAT_URL:-}
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - ${GRIDTWIN_SITE_DIR:-./site}:/site:ro
      - home:/var/lib/gridtwin
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/api/v1/health')"]
      interval: 30s
      timeout: 15s
      start_period: 120s

volumes:
  database:
  home:
