import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http2';
import { quote, WaxlogError } from '../../lib/base/error.ts';

const millisecondsOfUnit: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

/** The response to a request that is not gRPC. It is an HTTP error, since any other client takes 200 for success. */
export function httpErrorFor(headers: IncomingHttpHeaders): OutgoingHttpHeaders | undefined {
  if (headers[':method'] !== 'POST') return { ':status': 405, allow: 'POST' };
  if (!/^application\/grpc($|[+;])/i.test(headers['content-type'] ?? '')) return { ':status': 415 };
  return undefined;
}

/** Reads `grpc-timeout`. A call without it has no deadline, which is given as Infinity. */
export function timeoutMsOf(headers: IncomingHttpHeaders): number {
  const text = headers['grpc-timeout']?.toString();
  if (text === undefined) return Infinity;
  const [, count, unit = ''] = /^(\d+)(.)$/.exec(text) ?? [];
  const unitMs = millisecondsOfUnit[unit];
  if (!unitMs) throw new WaxlogError('invalid', `grpc-timeout ${quote(text)} is not a number and H, M, S, m, u or n`);
  return Math.ceil(Number(count) * unitMs);
}
