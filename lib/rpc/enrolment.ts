import { X509Certificate } from 'node:crypto';
import { hostname, userInfo } from 'node:os';
import { connect, type DetailedPeerCertificate } from 'node:tls';
import { AccessService } from '../../proto/gen/waxlog/v1/access_pb.ts';
import { messageOf, WaxlogError } from '../base/error.ts';
import { Collectors } from './collectors.ts';
import type { Link, Target } from './dialling.ts';
import { Connection } from './grpc/connection.ts';
import { diallerFor } from './grpc/dialler.ts';
import { unreachable } from './grpc/status.ts';
import { certificateHash, collectorTlsName, ensureKey, type Identity, publicKeyOf, saveIdentity } from './identity.ts';
import { formatToken, type JoinToken } from './token.ts';

const handshakeTimeoutMs = 15_000;

export interface Enrolment {
  readonly folder: string;
  readonly collectors: Collectors;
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
  const { folder, collectors, token, name, pinnedKey, signal } = enrolment;
  const collectorAddresses = collectors.addresses;
  const dialler = {
    signal,
    open: (target: Target) => fetchAuthority(target, token.authorityHash, signal),
    probe: ({ authority }: AuthorityFetch) => authority.then(() => true),
  };
  const requestIdentity = async ({
    target,
    authority,
  }: AuthorityFetch): Promise<Omit<Identity, 'collectorAddresses'>> => {
    const authorityPem = await authority;
    const keyPem = await ensureKey(folder);
    const connection = new Connection({ collectorAddresses, authorityPem }, target);
    const request = { token: formatToken(token), name, publicKey: publicKeyOf(keyPem) };
    const { certificatePem, verificationKey } = await connection
      .call(AccessService.method.enrol, request, { signal })
      .finally(() => connection.close());
    return { keyPem, authorityPem, verificationKey: pinnedKey ?? verificationKey, certificatePem };
  };
  // A new token may not have reached every collector yet.
  const identity = {
    ...(await collectors.use(dialler, requestIdentity, ['unavailable', 'unauthenticated'])),
    collectorAddresses,
  };
  await saveIdentity(folder, identity);
  return identity;
}

/** Trades a current certificate for a later one, and keeps that in `folder`. */
export async function renew(
  folder: string,
  identity: Identity,
  options: { timeoutMs?: number; signal?: AbortSignal },
  collectors = new Collectors(identity.collectorAddresses),
): Promise<Identity> {
  const { certificatePem } = await collectors.use(diallerFor(identity, options), (connection) =>
    connection.call(AccessService.method.renew, {}, options),
  );
  await saveIdentity(folder, { certificatePem });
  return { ...identity, certificatePem };
}

interface AuthorityFetch extends Link {
  readonly authority: Promise<string>;
}

/** Gets the authority's certificate from an unverified handshake, sends nothing, and checks it against the token's hash. */
function fetchAuthority(target: Target, authorityHash: Buffer, signal?: AbortSignal): AuthorityFetch {
  const options = { ...target.dial, servername: collectorTlsName, ALPNProtocols: ['h2'] };
  const socket = connect({ ...options, rejectUnauthorized: false, timeout: handshakeTimeoutMs });
  const giveUp = (): void => void socket.destroy(new Error('no answer in time'));
  if (signal?.aborted) giveUp();
  signal?.addEventListener('abort', giveUp);
  const authority = new Promise<DetailedPeerCertificate | undefined>((resolve, reject) => {
    socket.on('secureConnect', () => resolve(socket.getPeerCertificate(true).issuerCertificate));
    socket.on('error', (error) => reject(unreachable(target.address, messageOf(error)))).on('timeout', giveUp);
  })
    .finally(() => {
      signal?.removeEventListener('abort', giveUp);
      socket.destroy();
    })
    .then((issuer) => {
      if (issuer && certificateHash(issuer.raw).equals(authorityHash))
        return new X509Certificate(issuer.raw).toString();
      const remedy = 'check the address, or make a token on that collector';
      throw new WaxlogError('unauthenticated', `the token was not made by the server at ${target.address}; ${remedy}`);
    });
  return { target, authority, close: giveUp };
}
