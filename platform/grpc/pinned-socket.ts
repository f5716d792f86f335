import { X509Certificate } from 'node:crypto';
import { connect, type TLSSocket } from 'node:tls';
import type { Address } from '../address.ts';
import { collectorTlsName, type Identity } from '../identity.ts';

export interface PinnedSocket {
  readonly socket: TLSSocket;
  /** Call it after the handshake and before sending anything that matters. It throws for any server but the collector. */
  readonly checkServer: () => void;
}

/**
 * Checks the server's certificate itself, because Node parses all its built-in roots before it adds an authority,
 * which takes a tenth of a small query's time. The chain is one signature long.
 */
export function connectPinned(address: Address, { authorityPem, keyPem, certificatePem }: Identity): PinnedSocket {
  const credentials = { ca: [], key: keyPem, cert: certificatePem, rejectUnauthorized: false };
  const socket = connect({ ...address, ...credentials, minVersion: 'TLSv1.3', ALPNProtocols: ['h2'] });
  const checkServer = (): void => {
    const server = socket.getPeerX509Certificate();
    if (!server?.verify(new X509Certificate(authorityPem).publicKey)) throw new Error('foreign certificate');
    // The authority gives this alternative name to no member, whatever the member is called.
    if (!server.checkHost(collectorTlsName, { subject: 'never', wildcards: false }))
      throw new Error("a member's certificate");
    const isCurrent = Date.parse(server.validFrom) <= Date.now() && Date.now() <= Date.parse(server.validTo);
    if (!isCurrent) throw new Error('certificate expired or not yet valid');
  };
  return { socket, checkServer };
}
