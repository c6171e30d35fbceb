# PostgreSQL, the web process and two workers. See docs/deployment.md.
x-rotorwatch: &rotorwatch
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 45s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    ROTORWATCH_DATABASE_URL: postgresql://rotorwatch@database/rotorwatch
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    ROTORWATCH_PUBLIC_URL: ${ROTORWATCH_PUBLIC_URL:-http://localhost:8000}
    ROTORWATCH_TRUSTED_PROXIES: ${ROTORWATCH_TRUSTED_PROXIES:-${ROTORWATCH_NETWORK:-172.29.87}.1} # a proxy on the host comes from the gateway
    ROTORWATCH_WATCH_FOLDER: /watched
    ROTORWATCH_WEB_PROCESSES: ${ROTORWATCH_WEB_PROCESSES:-1}
    ROTORWATCH_MODEL_MEGABYTES: ${ROTORWATCH_MODEL_MEGABYTES:-}
    ROTORWATCH_WORKER_TIMEOUT_SECONDS: ${ROTORWATCH_WORKER_TIMEOUT_SECONDS:-}
    ROTORWATCH_LOG_LEVEL: ${ROTORWATCH_LOG_LEVEL:-}
    ROTORWATCH_SECRET_KEY: ${ROTORWATCH_SECRET_KEY:-}
  volumes:
    - home:/data # the key for stored passwords, and uploads that wait for a worker
    - ${ROTORWATCH_WATCH_FOLDER:-./watched}:/watched:ro
  depends_on:
    database:
      condition: service_healthy

services:
  database:
    image: postgres:15
    command: [postgres, -c, max_connections=300, -c, tcp_keepalives_idle=60]
    restart: unless-stopped
    environment:
      POSTGRES_USER: rotorwatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, rotorwatch]
      interval: 5s
      retries: 20

  web:
    <<: *rotorwatch
    command: [serve, --host, 0.0.0.0, --no-worker]
    ports:
      - ${ROTORWATCH_LISTEN:-127.0.0.1:8000}:8000

  worker:
    <<: *rotorwatch
    command: [worker]
    healthcheck:
      disable: true # a worker has no port; the web process reports on it at /metrics
    deploy:
      replicas: 2

networks:
  default:
    ipam:
      config:
        - subnet: ${ROTORWATCH_NETWORK:-172.29.87}.0/24
          gateway: ${ROTORWATCH_NETWORK:-172.29.87}.1

volumes:
  database:
  home:
