# The example on RabbitMQ and PostgreSQL: docker compose up --build --scale worker=3
# The example on PostgreSQL alone:        docker compose up --build postgres-worker postgres-http
# The passwords and the token are for a trial on your own machine. Set the variables in .env for anything else.

x-callbus: &callbus
  build: .
  init: true
  restart: unless-stopped
  # Longer than the 30 s that running calls get to finish.
  stop_grace_period: 40s
  depends_on:
    rabbitmq: { condition: service_healthy }
    postgres: { condition: service_healthy }
  healthcheck:
    test: [CMD, node, -e, "fetch('http://127.0.0.1:8080/readyz').then((r) => process.exit(r.ok ? 0 : 1))"]
    interval: 10s
    timeout: 5s
    start_period: 30s

x-environment: &environment
  CALLBUS_BROKER: amqp://callbus:${RABBITMQ_PASSWORD:-callbus}@rabbitmq
  CALLBUS_STORE: postgres://callbus:${POSTGRES_PASSWORD:-callbus}@postgres/callbus
  CALLBUS_TOKENS: ${CALLBUS_TOKENS:-ops:change-me-before-you-deploy:admin}
  CALLBUS_SIGNING_KEYS: ${CALLBUS_SIGNING_KEYS:-}
  HOST: 0.0.0.0

# Naming these services starts their profile and PostgreSQL, and leaves RabbitMQ out.
x-postgres-only: &postgres-only
  <<: *callbus
  profiles: [postgres-only]
  depends_on:
    postgres: { condition: service_healthy }
  environment:
    <<: *environment
    CALLBUS_BROKER: postgres://callbus:${POSTGRES_PASSWORD:-callbus}@postgres/callbus
    CALLBUS_STORE: ''
    # The two set-ups share the server but no tables, so both can run at once.
    CALLBUS_SCHEMA: postgres_only

services:
  worker:
    <<: *callbus
    command: [worker, worker/app.ts, --port, '8080']
    environment: *environment
    volumes: ['example:/app/.callbus']

  http:
    <<: *callbus
    command: [serve, worker/app.ts]
    environment: *environment
    ports: ['127.0.0.1:8080:8080']

  postgres-worker:
    <<: *postgres-only
    command: [worker, worker/app.ts, --port, '8080']
    volumes: ['example:/app/.callbus']

  postgres-http:
    <<: *postgres-only
    command: [serve, worker/app.ts]
    ports: ['127.0.0.1:8081:8080']

  rabbitmq:
    image: rabbitmq:4-management
    # RabbitMQ files its data under the host's name.
    hostname: rabbitmq
    restart: unless-stopped
    environment:
      RABBITMQ_DEFAULT_USER: callbus
      RABBITMQ_DEFAULT_PASS: ${RABBITMQ_PASSWORD:-callbus}
    ports: ['127.0.0.1:5672:5672', '127.0.0.1:15672:15672']
    volumes: ['rabbitmq:/var/lib/rabbitmq']
    healthcheck:
      # As root, an early check would create the Erlang cookie where the server cannot read it.
      test: [CMD, gosu, rabbitmq, rabbitmq-diagnostics, -q, check_port_listener, '5672']
      interval: 10s
      timeout: 10s
      start_period: 60s

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: callbus
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-callbus}
    ports: ['127.0.0.1:5432:5432']
    volumes: ['postgres:/var/lib/postgresql/data']
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, callbus]
      interval: 5s
      timeout: 5s
      start_period: 30s

volumes:
  example:
  rabbitmq:
  postgres:
