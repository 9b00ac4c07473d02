// NestJS's RabbitMQ transport, made as safe as the others (a quorum queue, persistent messages, acks after the work) and given noDelay.
import 'reflect-metadata';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ClientProxyFactory, Ctx, EventPattern, MessagePattern, Payload, Transport } from '@nestjs/microservices';
import { lastValueFrom } from 'rxjs';
import { INTERFACE } from '../workload.js';

function settingsOf({ broker, namespace }, more) {
  const options = {
    urls: [broker],
    queue: `${namespace}.${INTERFACE}`,
    queueOptions: { durable: true, arguments: { 'x-queue-type': 'quorum' } },
    socketOptions: { connectionOptions: { noDelay: true } },
    persistent: true,
  };
  return { transport: Transport.RMQ, options: { ...options, ...more } };
}

export async function startWorker(place, { concurrency }, run) {
  const handle = (args, context) => {
    const result = run(...args);
    context.getChannelRef().ack(context.getMessage());
    return result;
  };
  class Work {
    send(args, context) {
      handle(args, context);
    }
    request(args, context) {
      return handle(args, context);
    }
  }
  // Plain JavaScript has no syntax for these decorators.
  for (const [name, Pattern] of Object.entries({ send: EventPattern, request: MessagePattern })) {
    Payload()(Work.prototype, name, 0);
    Ctx()(Work.prototype, name, 1);
    Pattern(name)(Work.prototype, name, Object.getOwnPropertyDescriptor(Work.prototype, name));
  }
  class App {}
  Controller()(Work);
  Module({ controllers: [Work] })(App);
  const app = await NestFactory.createMicroservice(
    App,
    settingsOf(place, { noAck: false, prefetchCount: concurrency }),
  );
  await app.listen();
  return { close: () => app.close() };
}

export async function startProducer(place) {
  const client = ClientProxyFactory.create(settingsOf(place));
  await client.connect();
  return {
    send: (...args) => lastValueFrom(client.emit('send', args), { defaultValue: undefined }),
    request: (...args) => lastValueFrom(client.send('request', args)),
    close: () => client.close(),
  };
}
