import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { eventually, scratchFolder } from '../../../support/processes.ts';
import { succeed } from '../listening.ts';

/** Stands in for the API server's list and watch of pods, on loopback. */
export async function mockApiServer(t, pods: object[]) {
  const accountDirectory = scratchFolder();
  const [ca, key] = ['ca.crt', 'key'].map((name) => join(accountDirectory, name));
  const request = 'req -x509 -newkey ed25519 -nodes -days 2 -subj /CN=api -addext subjectAltName=IP:127.0.0.1';
  await succeed('openssl', [...request.split(' '), '-out', ca, '-keyout', key]);
  let [token, watch] = ['', undefined];
  const server = createServer({ cert: readFileSync(ca), key: readFileSync(key) }, ({ url, headers }, response) => {
    const query = Object.fromEntries(new URL(url!, 'https://127.0.0.1').searchParams);
    api.queries.push(query);
    const status = headers.authorization === `Bearer ${token}` ? api.status : 401;
    if (status !== 200) return void response.writeHead(status).end('{}');
    if (query.watch) return (watch = response).flushHeaders();
    const items = api.pods.map((metadata) => ({ metadata }));
    response.end(JSON.stringify({ metadata: { resourceVersion: '10' }, items }, null, 1));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  const api = {
    address: { host: '127.0.0.1', port: server.address().port, accountDirectory },
    queries: [] as Record<string, string>[],
    pods,
    status: 200,
    rotateToken: (next: string) => writeFileSync(join(accountDirectory, 'token'), (token = next)),
    send: async (type: string, object: object) =>
      (await eventually(() => watch)).write(`${JSON.stringify({ type, object })}\n`),
    endWatch() {
      watch.end();
      watch = undefined;
    },
  };
  api.rotateToken('first');
  return api;
}
