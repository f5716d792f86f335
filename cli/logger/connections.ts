import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { closeSync, existsSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { type Bytes, bytesToBuffer, bytesToText } from '../../lib/base/bytes.ts';
import { usageError } from '../../lib/os/options.ts';
import { quoteArgument } from '../frontend/messages.ts';
import { writeAll } from '../frontend/stdio.ts';
import type { Settings } from './settings.ts';

type SocketType = Settings['socketTypes'][number];

export interface Connection {
  readonly type: SocketType;
  /** Resolves once the kernel has the data. */
  send(data: Buffer): Promise<void>;
  close(): void;
}

const defaultPorts = { datagram: 514, stream: 601 };
const servicesPath = '/etc/services';

/** Tries each socket type in turn, and throws the last failure. */
export async function openConnection({ server, socket, port, socketTypes }: Settings): Promise<Connection> {
  let failure: unknown;
  for (const type of socketTypes) {
    try {
      if (server === undefined) return await openUnix(socket!, type);
      const number = port === undefined ? defaultPorts[type] : portNumber(port, type);
      return await (type === 'datagram' ? openUdp : openTcp)(bytesToText(server), number);
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

async function openUnix(path: Bytes, type: SocketType): Promise<Connection> {
  const descriptor = (await import('../../lib/os/unix-client.ts')).connectUnix(bytesToBuffer(path), type);
  return { type, send: (data) => writeAll(descriptor, data), close: () => closeSync(descriptor) };
}

async function openUdp(host: string, port: number): Promise<Connection> {
  const { address, family } = await lookup(host);
  const socket = createSocket(family === 6 ? 'udp6' : 'udp4').unref();
  // A later ECONNREFUSED concerns a datagram that has already been sent.
  socket.on('error', () => undefined).connect(port, address);
  await once(socket, 'connect');
  return { type: 'datagram', send: (data) => sent((done) => socket.send(data, done)), close: () => socket.close() };
}

async function openTcp(host: string, port: number): Promise<Connection> {
  // A failure shows in the next write.
  const socket = connect({ host, port }).on('error', () => undefined);
  await once(socket.resume(), 'connect');
  return { type: 'stream', send: (data) => sent((done) => socket.write(data, done)), close: () => socket.destroy() };
}

function sent(send: (done: (error?: Error | null) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => send((error) => (error ? reject(error) : resolve())));
}

function portNumber(port: string, type: SocketType): number {
  const number = /^\d+$/.test(port) ? Number(port) : servicePort(port, type === 'datagram' ? 'udp' : 'tcp');
  if (number >= 1 && number <= 65_535) return number;
  throw usageError(`--port takes a number from 1 to 65535 or a name in ${servicesPath}, not ${quoteArgument(port)}`);
}

function servicePort(wanted: string, protocol: string): number {
  for (const line of existsSync(servicesPath) ? readFileSync(servicesPath, 'latin1').split('\n') : []) {
    const [name, port, ...aliases] = line.replace(/#.*/, '').trim().split(/\s+/);
    if (port?.endsWith(`/${protocol}`) && [name, ...aliases].includes(wanted)) return parseInt(port);
  }
  return NaN;
}
