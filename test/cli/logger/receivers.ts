import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { closeSync, readSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { libc, systemError } from '../../../lib/os/libc.ts';
import { nonBlocking, openUnixSocket, socketTypes, unixAddress } from '../../../lib/os/unix-socket.ts';
import { eventually, scratchFolder } from '../../support/processes.ts';

// Each receiver gives the `args` that point logger at it, and `stop` gives all that it has received.

const bind = libc.func('int bind(int socket, const void *address, unsigned int length)');
const endMark = 'end of test';

export function unixDatagrams(path = join(scratchFolder(), 'log')) {
  const descriptor = openUnixSocket(socketTypes.datagram | nonBlocking);
  const address = unixAddress(path);
  if (bind(descriptor, address, address.length) !== 0) throw systemError('bind');
  const buffer = Buffer.alloc(65_536);
  const received: string[] = [];
  const drain = () => {
    try {
      for (;;) received.push(buffer.toString('latin1', 0, readSync(descriptor, buffer)));
    } catch (error) {
      if (error.code !== 'EAGAIN') throw error;
    }
  };
  const timer = setInterval(drain, 5);
  const stop = async () => {
    clearInterval(timer);
    drain();
    closeSync(descriptor);
    return received;
  };
  return { args: ['-u', path], received, stop };
}

export async function udp() {
  const received: string[] = [];
  const socket = createSocket('udp4').on('message', (data) => received.push(data.toString('latin1')));
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  const { port } = socket.address();
  const stop = async () => {
    socket.send(endMark, port, '127.0.0.1');
    await eventually(() => received.includes(endMark));
    socket.close();
    return received.slice(0, -1);
  };
  return { args: ['-n', '127.0.0.1', '-P', String(port)], stop };
}

async function stream(path?: string) {
  const streams: Promise<string>[] = [];
  let isMarked = false;
  const server = createServer((socket) => {
    const whole = socket.toArray().then((chunks) => Buffer.concat(chunks).toString('latin1'));
    streams.push(whole.then((text) => ((isMarked ||= text === endMark), text)));
  });
  await once(server.listen(path ? { path } : { host: '127.0.0.1', port: 0 }), 'listening');
  const { port } = server.address() as { port: number };
  const stop = async () => {
    connect(path ? { path } : { host: '127.0.0.1', port }).end(endMark);
    await eventually(() => isMarked);
    server.close();
    return (await Promise.all(streams)).slice(0, -1);
  };
  return { args: path ? ['-u', path] : ['-T', '-n', '127.0.0.1', '-P', String(port)], stop };
}

export const tcp = () => stream();
export const unixStream = () => stream(join(scratchFolder(), 'log'));

export const missingSocket = () => ({ args: ['-u', join(scratchFolder(), 'none')], stop: async () => [] });

export async function closedPort() {
  const receiver = await tcp();
  await receiver.stop();
  return { args: receiver.args, stop: async () => [] };
}
