import { X509Certificate } from 'node:crypto';
import { hostname, userInfo } from 'node:os';
import { connect, type DetailedPeerCertificate } from 'node:tls';
import { messageOf, WaxlogError } from '../proto/error.ts';
import { AccessService } from '../proto/gen/waxlog/v1/access_pb.ts';
import { formatToken, type JoinToken } from '../proto/token.ts';
import { parseAddress } from './address.ts';
import { Connection } from './grpc/connection.ts';
import { unreachable } from './grpc/status.ts';
import { certificateHash, collectorTlsName, ensureKey, type Identity, publicKeyOf, saveIdentity } from './identity.ts';

const handshakeTimeoutMs = 15_000;

export interface Enrolment {
  readonly folder: string;
  readonly collectorAddress: string;
  readonly token: JoinToken;
  readonly name: string;
  /** A verification key to keep, in place of the one that the collector offers. */
  readonly pinnedKey?: string;
  readonly signal?: AbortSignal;
}

export function defaultAgentName(): string {
  return hostname().replace(/^\W|[^\w.-]/g, '_') || 'agent';
}

export function defaultOperatorName(): string {
  let user = `uid${process.getuid?.()}`;
  try {
    user = userInfo().username.replace(/^\W|[^\w.-]/g, '_');
  } catch {
    // A container may run as a user that has no name.
  }
  return `${user}@${defaultAgentName()}`;
}

/** Trades a join token for an identity, and keeps that in `folder`. */
export async function enrol(enrolment: Enrolment): Promise<Identity> {
  const { folder, collectorAddress, token, name, pinnedKey, signal } = enrolment;
  const authorityPem = await fetchAuthority(collectorAddress, token.authorityHash, signal);
  const keyPem = await ensureKey(folder);
  const connection = new Connection({ collectorAddress, authorityPem });
  const request = { token: formatToken(token), name, publicKey: publicKeyOf(keyPem) };
  const { certificatePem, verificationKey } = await connection
    .call(AccessService.method.enrol, request, { signal })
    .finally(() => connection.close());
  const identity = {
    keyPem,
    authorityPem,
    verificationKey: pinnedKey ?? verificationKey,
    collectorAddress,
    certificatePem,
  };
  await saveIdentity(folder, identity);
  return identity;
}

/** Trades a current certificate for a later one, and keeps that in `folder`. */
export async function renew(
  folder: string,
  identity: Identity,
  options: { timeoutMs?: number; signal?: AbortSignal },
): Promise<Identity> {
  const connection = new Connection(identity);
  const { certificatePem } = await connection
    .call(AccessService.method.renew, {}, options)
    .finally(() => connection.close());
  await saveIdentity(folder, { certificatePem });
  return { ...identity, certificatePem };
}

/** Takes the authority's certificate from a handshake that is not trusted and carries nothing else. */
async function fetchAuthority(address: string, authorityHash: Buffer, signal?: AbortSignal): Promise<string> {
  const options = { ...parseAddress(address), servername: collectorTlsName, ALPNProtocols: ['h2'] };
  const socket = connect({ ...options, rejectUnauthorized: false, timeout: handshakeTimeoutMs });
  const giveUp = (): void => void socket.destroy(new Error('no answer in time'));
  signal?.addEventListener('abort', giveUp);
  const issuer = await new Promise<DetailedPeerCertificate | undefined>((resolve, reject) => {
    socket.on('secureConnect', () => resolve(socket.getPeerCertificate(true).issuerCertificate));
    socket.on('error', (error) => reject(unreachable(address, messageOf(error)))).on('timeout', giveUp);
  }).finally(() => {
    signal?.removeEventListener('abort', giveUp);
    socket.destroy();
  });
  if (issuer && certificateHash(issuer.raw).equals(authorityHash)) return new X509Certificate(issuer.raw).toString();
  const remedy = 'check the address, or make a token on that collector';
  throw new WaxlogError('unauthenticated', `the token was not made by the server at ${address}; ${remedy}`);
}
