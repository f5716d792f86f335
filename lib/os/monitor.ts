import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { messageOf } from '../base/error.ts';
import { type Address, formatAddress, listenError } from './address.ts';
import { descriptorLimit } from './descriptors.ts';
import { formatMetrics, type Metric, metricsContentType, processMetrics } from './metrics.ts';
import { report } from './report.ts';

const maxSilenceMs = 10_000;

export type Phase = 'starting' | 'ready' | 'stopping';

export interface Monitored {
  phase(): Phase;
  metrics(): Metric[];
}

interface Answer {
  readonly status: number;
  readonly body: string;
  readonly headers?: Readonly<Record<string, string>>;
}

/** Probes and scrapers need a handful, and the rest of the descriptors are for logs. */
export function maxMonitorConnections(limit = descriptorLimit()): number {
  return Math.min(64, Math.max(4, Math.floor(limit / 32)));
}

/** Serves /healthz, /readyz and /metrics until the process ends. */
export async function serveMonitor(address: Address, monitored: Monitored): Promise<void> {
  const server = createServer((request, response) => {
    const { status, body, headers } = answer(request, monitored);
    response.writeHead(status, { 'Content-Type': 'text/plain; charset=utf-8', ...headers }).end(body);
  });
  server.maxConnections = maxMonitorConnections();
  server.setTimeout(maxSilenceMs).unref();
  await once(server.listen(address), 'listening').catch((error: Error) => {
    throw listenError(address, error, '--http');
  });
  server.on('error', (error) => report(`cannot take an HTTP connection: ${messageOf(error)}`));
  const { port } = server.address() as AddressInfo;
  report(`health and metrics are at http://${formatAddress({ ...address, port })}`);
}

function answer({ method, url = '' }: IncomingMessage, monitored: Monitored): Answer {
  if (method !== 'GET' && method !== 'HEAD') return { status: 405, body: 'use GET\n', headers: { Allow: 'GET, HEAD' } };
  switch (url.split('?')[0]) {
    case '/healthz':
      return { status: 200, body: 'ok\n' };
    // Faults do not fail this probe: a restart would fix none, and a full collector must stay in its Kubernetes Service
    // to be vacuumed.
    case '/readyz':
      return { status: monitored.phase() === 'ready' ? 200 : 503, body: `${monitored.phase()}\n` };
    case '/metrics':
      return metricsAnswer(monitored);
    default:
      return { status: 404, body: 'there are /healthz, /readyz and /metrics\n' };
  }
}

function metricsAnswer(monitored: Monitored): Answer {
  try {
    const body = formatMetrics([...monitored.metrics(), ...processMetrics()]);
    return { status: 200, body, headers: { 'Content-Type': metricsContentType } };
  } catch (error) {
    return { status: 500, body: `${messageOf(error)}\n` };
  }
}
