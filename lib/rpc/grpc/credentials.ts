import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { createSecureContext, type TLSSocket } from 'node:tls';
import { ChannelCredentials } from '@grpc/grpc-js';
import { collectorTlsName, type Identity } from '../identity.ts';

/**
 * TLS credentials that accept no server but a collector of the identity's authority. Open sockets are kept in
 * `sockets`, because grpc-js never times out a handshake or a shutdown, and would leak one to each frozen peer.
 */
export function pinnedCredentials(
  { authorityPem, keyPem, certificatePem }: Pick<Identity, 'authorityPem'> & Partial<Identity>,
  sockets: Set<Socket>,
): ChannelCredentials {
  // `checkCollector` verifies the server. Given any authority, Node would first parse all its built-in roots.
  const context = createSecureContext({ ca: [], key: keyPem, cert: certificatePem, minVersion: 'TLSv1.3' });
  const tls = ChannelCredentials.createFromSecureContext(context, { rejectUnauthorized: false });
  const createConnector = tls._createSecureConnector.bind(tls);
  tls._createSecureConnector = (...parameters) => {
    const connector = createConnector(...parameters);
    const connect = connector.connect.bind(connector);
    connector.connect = async (socket) => {
      sockets.add(socket.on('close', () => sockets.delete(socket)));
      const secured = await connect(socket);
      try {
        checkCollector(secured.socket as TLSSocket, authorityPem);
      } catch (error) {
        secured.socket.destroy();
        throw error;
      }
      return secured;
    };
    return connector;
  };
  return tls;
}

/** The authority's own dates are not checked: it is pinned, and a wrong clock may have set them. */
function checkCollector(socket: TLSSocket, authorityPem: string): void {
  const server = socket.getPeerX509Certificate();
  if (!server?.verify(new X509Certificate(authorityPem).publicKey)) throw new Error('foreign certificate');
  // The authority gives this alternative name to no member, whatever the member is called.
  if (!server.checkHost(collectorTlsName, { subject: 'never', wildcards: false }))
    throw new Error("a member's certificate");
  const isCurrent = Date.parse(server.validFrom) <= Date.now() && Date.now() <= Date.parse(server.validTo);
  if (!isCurrent) throw new Error('certificate expired or not yet valid');
}
