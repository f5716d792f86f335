import { readFile } from 'node:fs/promises';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { join } from 'node:path';
import { type ErrorCode, messageOf, WaxlogError } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import { report } from '../../lib/os/report.ts';
import type { Backend } from './backend.ts';
import { Api } from './calls.ts';
import type { LoginSecrets } from './login-secrets.ts';
import { Logins } from './logins.ts';

/** A search with all its filters. */
const maxBodyBytes = 64 * kibibyte;

const contentSecurityPolicy = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
  ...['base-uri', 'form-action', 'frame-ancestors', 'trusted-types'].map((directive) => `${directive} 'none'`),
  // With no policy allowed, the browser refuses to make markup of any string.
  "require-trusted-types-for 'script'",
].join('; ');

const commonHeaders = {
  'Content-Security-Policy': contentSecurityPolicy,
  'Cache-Control': 'no-store',
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
};

/** The build puts these beside the bundle that holds this file. They hold no data, so they need no login. */
const assets = new Map<string, [file: string, type: string]>([
  ['/', ['page.html', 'text/html']],
  ['/page.js', ['page.js', 'text/javascript']],
  ['/page.css', ['page.css', 'text/css']],
  ['/page.svg', ['page.svg', 'image/svg+xml']],
]);

const statusOfCode: Record<ErrorCode, number> = {
  usage: 400,
  invalid: 400,
  unauthenticated: 401,
  denied: 403,
  unknown: 404,
  failed: 422,
  limit: 429,
  corrupt: 500,
  unavailable: 503,
};

export function requestHandler(
  backend: Backend,
  links: LoginSecrets,
  isOwnHost: (name: string) => boolean,
): RequestListener {
  const logins = new Logins(backend, links);
  const api = new Api(backend);

  async function call(name: string, request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    const { origin = '', host } = request.headers;
    if (origin.replace(/^https?:\/\//, '') !== host) {
      throw new WaxlogError('denied', 'only the page itself may call this; programs use the gRPC API');
    }
    if (name === 'login') return logins.begin((await readJson(request)).secret, request, response);
    if (name === 'logout') return logins.end(request, response);
    const member = logins.memberOf(request);
    const gone = new AbortController();
    response.on('close', () => gone.abort());
    const answer = await api.call(name, await readJson(request), member, gone.signal);
    // The member may have been revoked during a long search.
    logins.memberOf(request);
    return answer;
  }

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<[string | Buffer, string]> {
    const { method, url = '', headers } = request;
    if (!isOwnHost((headers.host ?? '').replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1'))) {
      throw new WaxlogError('denied', "the collector does not go by this name; add it to the collector's --tls-name");
    }
    const path = url.split('?')[0]!;
    const asset = (method === 'GET' || method === 'HEAD') && assets.get(path);
    if (asset) return [await readFile(join(import.meta.dirname, asset[0])), asset[1]];
    if (method !== 'POST' || !path.startsWith('/api/')) throw new WaxlogError('unknown', 'there is no such page');
    return [JSON.stringify(await call(path.slice('/api/'.length), request, response)), 'application/json'];
  }

  return (request, response) => {
    const send = (status: number, body: string | Buffer, type: string): void =>
      void response.writeHead(status, { ...commonHeaders, 'Content-Type': `${type}; charset=utf-8` }).end(body);
    answer(request, response).then(
      ([body, type]) => send(200, body, type),
      (error: unknown) => {
        if (request.socket.destroyed) return;
        if (!(error instanceof WaxlogError)) report(`the web page failed: ${messageOf(error)}`);
        send(error instanceof WaxlogError ? statusOfCode[error.code] : 500, messageOf(error), 'text/plain');
      },
    );
  };
}

async function readJson(request: IncomingMessage): Promise<Record<string, unknown>> {
  if (!(Number(request.headers['content-length']) <= maxBodyBytes)) {
    throw new WaxlogError('invalid', `a request must state its length, of at most ${maxBodyBytes} bytes`);
  }
  const text = Buffer.concat((await request.toArray()) as Buffer[]).toString();
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    throw new WaxlogError('invalid', 'the request is not JSON');
  }
}
