import { Child } from './processes.js';

/** Whether a Docker engine answers. */
export async function dockerAnswers() {
  return (await new Child('docker', ['info'], { timeout: 10_000 }).exited).code === 0;
}

/** RabbitMQ 4 in a container. */
export function startRabbitContainer() {
  return startContainer({
    image: 'rabbitmq:4',
    port: 5672,
    environment: { RABBITMQ_DEFAULT_USER: 'callbus', RABBITMQ_DEFAULT_PASS: 'callbus' },
    ready: [/Server startup complete/],
    url: (address) => `amqp://callbus:callbus@${address}`,
  });
}

/** PostgreSQL in a container. */
export function startPostgresContainer() {
  return startContainer({
    image: 'postgres:17',
    port: 5432,
    environment: { POSTGRES_PASSWORD: 'callbus' },
    // The image starts the server once to initialise it, and then for good.
    ready: [/ready to accept connections/, 2],
    url: (address) => `postgres://postgres:callbus@${address}/postgres`,
  });
}

async function startContainer({ image, port, environment, ready, url }) {
  const { GenericContainer, Wait } = await import('testcontainers');
  const container = await new GenericContainer(image)
    .withEnvironment(environment)
    .withExposedPorts(port)
    .withWaitStrategy(Wait.forLogMessage(...ready))
    .withStartupTimeout(120_000)
    .start();
  return { url: url(`${container.getHost()}:${container.getMappedPort(port)}`), close: () => container.stop() };
}
