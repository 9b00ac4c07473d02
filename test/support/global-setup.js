import { build } from './build.js';
import { dockerAnswers, startPostgresContainer, startRabbitContainer } from './containers.js';
import { postgresInstalled, postgresPrefix, startPostgres } from './postgres-server.js';
import { rabbitInstalled, rabbitPrefix, startRabbit } from './rabbit-node.js';

const inCi = process.env.CI === 'true';

const RABBIT = {
  name: 'RabbitMQ',
  variable: 'CALLBUS_TEST_BROKER',
  packageName: 'rabbitmq-server',
  installed: rabbitInstalled,
  chosen: rabbitPrefix !== undefined,
  startContainer: startRabbitContainer,
  startPrivate: startRabbit,
};

const POSTGRES = {
  name: 'PostgreSQL',
  variable: 'CALLBUS_TEST_STORE',
  packageName: 'postgresql',
  installed: postgresInstalled,
  chosen: postgresPrefix !== undefined,
  startContainer: startPostgresContainer,
  startPrivate: startPostgres,
};

/** Builds dist for the tests' child processes, and finds the servers that all suites share. */
export default async function setup(project) {
  const steps = await Promise.allSettled([find(RABBIT), find(POSTGRES), build()]);
  const [rabbit, postgres] = steps.map((step) => step.value);
  const teardown = async () => {
    await Promise.all([rabbit?.close?.(), postgres?.close?.()]);
  };
  const failure = steps.find((step) => step.status === 'rejected');
  if (failure) {
    await teardown();
    throw failure.reason;
  }
  project.provide('servers', { rabbit: rabbit?.url, postgres: postgres?.url });
  project.onTestsRerun(build);
  return teardown;
}

async function find({ name, variable, packageName, installed, chosen, startContainer, startPrivate }) {
  const url = process.env[variable];
  if (url === 'none') return complain(`The ${name} suites are SKIPPED, because ${variable} is "none".`);
  const useDocker = !url && !chosen && (await dockerAnswers());
  if (!url && !useDocker) {
    if (installed) return startPrivate();
    return complain(`The ${name} suites are SKIPPED. Set ${variable}, start Docker, or install ${packageName}.`);
  }
  if (!installed) complain(`The suites that stop or reconfigure ${name} are SKIPPED. Install ${packageName}.`);
  return useDocker ? startContainer() : { url };
}

/** What is a warning on a developer's machine is a failure in CI. */
function complain(message) {
  if (inCi) throw new Error(`${message}\nWith CI=true this is a failure.`);
  console.warn(`\n${'!'.repeat(100)}\n${message}\n${'!'.repeat(100)}\n`);
}
