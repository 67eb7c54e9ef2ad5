# Set WFR_TOKEN and POSTGRES_PASSWORD first, each to the output of `openssl rand -hex 32`.
services:
  db:
    image: pgvector/pgvector:pg17
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: ["data:/var/lib/postgresql/data"]
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username postgres
      interval: 2s
      retries: 30
    restart: unless-stopped
  wfr:
    build: .
    environment:
      WFR_DB: postgresql://postgres:${POSTGRES_PASSWORD}@db/postgres
      WFR_TOKEN: ${WFR_TOKEN:?}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["cache:/home/wfr/.cache"]
    depends_on:
      db: {condition: service_healthy}
    init: true
    restart: unless-stopped
volumes:
  data:
  cache:
