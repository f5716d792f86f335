import { once } from 'node:events';
import { connect } from 'node:net';
import { Health, HealthCheckResponse_ServingStatus as Status } from '../../../proto/gen/grpc/health/v1/health_pb.ts';
import { messageOf } from '../../base/error.ts';
import { raceAbort } from '../../base/waiting.ts';
import type { Dialler } from '../dialling.ts';
import type { Identity } from '../identity.ts';
import { Connection } from './connection.ts';
import { unreachable } from './status.ts';

const defaultProbeTimeoutMs = 20_000;

export interface DialOptions {
  /** A collector that cannot store entries is then the last choice. */
  readonly toWrite?: boolean;
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

export function diallerFor(identity: Identity, options: DialOptions = {}): Dialler<Connection> {
  const { toWrite, timeoutMs = defaultProbeTimeoutMs, signal } = options;
  return {
    signal,
    open: (target) => new Connection(identity, target),
    async probe(connection) {
      await checkReachable(connection, timeoutMs, signal);
      const { status } = await connection.call(Health.method.check, {}, { timeoutMs, signal });
      return !toWrite || status === Status.SERVING;
    },
  };
}

/** Makes a TCP connection of its own first. grpc-js cannot cancel one, and a host that is off would delay exit by minutes. */
async function checkReachable({ target, closed }: Connection, timeoutMs: number, signal?: AbortSignal): Promise<void> {
  const socket = connect({ ...target.dial, timeout: timeoutMs });
  socket.on('timeout', () => socket.destroy(new Error('no answer in time')));
  try {
    const connected = raceAbort(once(socket, 'connect'), closed);
    await (signal ? raceAbort(connected, signal) : connected);
  } catch (error) {
    throw unreachable(target.address, messageOf(error));
  } finally {
    socket.destroy();
  }
}
