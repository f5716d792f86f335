import { X509Certificate } from 'node:crypto';
import { connect, type TLSSocket } from 'node:tls';
import type { Address } from '../../os/address.ts';
import { collectorTlsName, type Identity } from '../identity.ts';

/** The most that TLS decrypts at a time. */
const recordBytes = 16_384;

export interface PinnedSocket {
  readonly socket: TLSSocket;
  /** Call it after the handshake and before sending anything that matters. It throws for any server but the collector. */
  readonly checkServer: () => void;
}

/**
 * Checks the server's certificate itself, because Node parses all its built-in roots before it adds an authority,
 * which takes a tenth of a small query's time. The chain is one signature long. A chunk is valid only while `onRead` runs.
 */
export function connectPinned(
  address: Address,
  { authorityPem, keyPem, certificatePem }: Identity,
  onRead: (chunk: Buffer) => void,
): PinnedSocket {
  const credentials = { ca: [], key: keyPem, cert: certificatePem, rejectUnauthorized: false };
  const buffer = Buffer.allocUnsafe(recordBytes);
  const reading = { onread: { buffer, callback: (length: number): void => onRead(buffer.subarray(0, length)) } };
  const socket = connect({ ...address, ...credentials, ...reading, minVersion: 'TLSv1.3', ALPNProtocols: ['h2'] });
  socket.setNoDelay();
  return { socket, checkServer: () => checkCollector(socket, authorityPem) };
}

/** Throws for any server but the collector. The authority is pinned, so its own dates, which a wrong clock may have set, do not count. */
export function checkCollector(socket: TLSSocket, authorityPem: string): void {
  const server = socket.getPeerX509Certificate();
  if (!server?.verify(new X509Certificate(authorityPem).publicKey)) throw new Error('foreign certificate');
  // The authority gives this alternative name to no member, whatever the member is called.
  if (!server.checkHost(collectorTlsName, { subject: 'never', wildcards: false }))
    throw new Error("a member's certificate");
  const isCurrent = Date.parse(server.validFrom) <= Date.now() && Date.now() <= Date.parse(server.validTo);
  if (!isCurrent) throw new Error('certificate expired or not yet valid');
}
