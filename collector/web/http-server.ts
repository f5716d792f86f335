import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createPlainServer, type Server } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { type AddressInfo, isIP } from 'node:net';
import { messageOf } from '../../lib/base/error.ts';
import { type Address, formatAddress, isLoopback, listenError, localAddress } from '../../lib/os/address.ts';
import { report } from '../../lib/os/report.ts';
import type { Member } from '../../lib/rpc/identity.ts';
import { maxWebConnections } from '../descriptors.ts';
import type { Backend } from './backend.ts';
import { requestHandler } from './handler.ts';
import { linkLifeUs, newSecret, LoginSecrets } from './login-secrets.ts';
import { defaultWebPort, type WebOptions } from './settings.ts';

const maxRequestMs = 10_000;
/** A connection that has been silent this long is closed, and its search with it. */
const maxSilenceMs = 300_000;

export interface Link {
  readonly url: string;
  readonly expiresAtUs: number;
}

export interface WebServer {
  /** `host` is how the member reaches the collector. */
  createLink(member: Member, host: string): Link;
  stop(): void;
}

export async function startWebServer(options: WebOptions, backend: Backend): Promise<WebServer> {
  const { host, port: wantedPort } = options.listen ?? { host: '127.0.0.1', port: defaultWebPort };
  const pem = options.pem ?? (await backend.issueCertificate(host));
  const hasTls = options.pem !== undefined || !isLoopback(host);
  // Even without TLS, the certificate says which names are ours. Refusing others stops DNS rebinding.
  const certificate = new X509Certificate(pem);
  const isOwnHost = (name: string): boolean =>
    /^[\w.:-]+$/.test(name) && (isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name)) !== undefined;
  const links = new LoginSecrets(linkLifeUs, backend.isGood);
  const server = createServer(hasTls ? pem : undefined).on('request', requestHandler(backend, links, isOwnHost));
  const port = await listen(server, { host, port: wantedPort }).catch((error: unknown) => {
    if (options.listen) throw error;
    return listen(server, { host, port: 0 });
  });
  server.on('error', (error) => report(`the web page cannot take a connection: ${messageOf(error)}`));
  const urlOf = (name: string): string => `${hasTls ? 'https' : 'http'}://${formatAddress({ host: name, port })}/`;
  if (options.listen) report(`the web page is at ${urlOf(host)}; 'waxlog web' logs a browser in`);
  return {
    createLink(member, reachedBy) {
      const secret = newSecret();
      const isRemote = !isLoopback(host) && !isLoopback(reachedBy);
      const local = localAddress({ host, port }).host;
      const certified = [...certificate.subjectAltName!.matchAll(/(?:DNS|IP Address):([^,]+)/g)].map(
        ([, name]) => name!,
      );
      const name = [...(isRemote ? [reachedBy] : []), local, ...certified].find(isOwnHost) ?? reachedBy;
      return { url: `${urlOf(name)}#login=${secret}`, expiresAtUs: links.add(secret, member).expiresAtUs };
    },
    stop: () => server.close().closeAllConnections(),
  };
}

function createServer(pem: string | undefined): Server {
  const waits = {
    requestTimeout: maxRequestMs,
    headersTimeout: maxRequestMs,
    connectionsCheckingInterval: maxRequestMs,
  };
  const server = pem
    ? createTlsServer({ ...waits, key: pem, cert: pem, minVersion: 'TLSv1.3', handshakeTimeout: maxRequestMs })
    : createPlainServer(waits);
  server.maxConnections = maxWebConnections();
  return server.setTimeout(maxSilenceMs);
}

async function listen(server: Server, address: Address): Promise<number> {
  await once(server.listen(address), 'listening').catch((error: Error) => {
    throw listenError(address, error, '--web');
  });
  return (server.address() as AddressInfo).port;
}
