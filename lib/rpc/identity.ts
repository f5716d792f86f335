import { createPublicKey, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf, WaxlogError } from '../base/error.ts';
import { dayUs } from '../base/units.ts';
import { ensureFolder, realDisk, replaceFile } from '../os/disk.ts';
import { isMissingFile, readPem, readText } from '../os/text-file.ts';
import { type Role, roles } from './token.ts';

/** Every collector's certificate has this name, so the pinned authority vouches for it at any address. */
export const collectorTlsName = 'waxlog-collector';

export const memberLifeUs = 365 * dayUs;
/** Renewing this early lets a machine be off for eleven months. */
const renewalAgeUs = 30 * dayUs;

/** What a member keeps in its folder, one file for each. Stock gRPC clients can use the PEM files as they are. */
export interface Identity {
  readonly keyPem: string;
  readonly authorityPem: string;
  /** The key that verifies the journal's seals, as the collector gave it at enrolment. */
  readonly verificationKey: string;
  /** One or more, each on a line of its file. Host names are stored unresolved. */
  readonly collectorAddresses: readonly string[];
  readonly certificatePem: string;
}

// The certificate is written last, so an enrolment that was cut short counts as none.
const fileNames: Record<keyof Identity, string> = {
  keyPem: 'key.pem',
  authorityPem: 'authority.pem',
  verificationKey: 'verification-key',
  collectorAddresses: 'collector-address',
  certificatePem: 'certificate.pem',
};
const parts = Object.keys(fileNames) as (keyof Identity)[];

export function loadIdentity(folder: string): Identity | undefined {
  const texts = parts.map((part) => readPart(folder, part));
  if (texts.includes(undefined)) return undefined;
  const identity = Object.fromEntries(parts.map((part, index) => [part, texts[index]!.trim()]));
  const lines = identity.collectorAddresses!.split(/\s+/);
  return { ...(identity as Record<keyof Identity, string>), collectorAddresses: lines };
}

/** The path of the first file that is missing or empty, if the folder has a certificate. */
export function lostFileOf(folder: string): string | undefined {
  if (readPart(folder, 'certificatePem') === undefined) return undefined;
  const part = parts.find((part) => readPart(folder, part) === undefined);
  return part && join(folder, fileNames[part]);
}

function readPart(folder: string, part: keyof Identity): string | undefined {
  const path = join(folder, fileNames[part]);
  try {
    if (part === 'keyPem') return readKey(path);
    return part === 'authorityPem' || part === 'certificatePem' ? readCertificate(path) : readText(path);
  } catch (error) {
    if (isMissingFile(error)) return undefined;
    // A file that cannot be opened may be intact, so do not suggest replacing it.
    const remedy =
      (error as Error).cause || codeOf(error) === 'EACCES'
        ? ''
        : '; put a good copy back, or remove it and enrol again with a token';
    throw new WaxlogError('corrupt', `cannot use ${path}: ${messageOf(error)}${remedy}`);
  }
}

/** An empty file counts as none. */
function readKey(path: string): string | undefined {
  if (statSync(path, { throwIfNoEntry: false })?.size === 0) return undefined;
  const pem = readPem(path);
  if (!pem.includes('PRIVATE KEY-----')) throw new Error('it holds no private key');
  return pem;
}

/** Returns the first certificate in the file. */
function readCertificate(path: string): string {
  const pem = readPem(path);
  try {
    return new X509Certificate(pem).toString();
  } catch {
    throw new Error('it is not a certificate');
  }
}

export async function saveIdentity(folder: string, identity: Partial<Identity>): Promise<void> {
  await ensureFolder(realDisk, folder);
  for (const part of parts) {
    const text = part === 'collectorAddresses' ? identity[part]?.join('\n') : identity[part];
    if (text !== undefined) await replaceFile(realDisk, join(folder, fileNames[part]), `${text.trim()}\n`);
  }
}

/** The key is kept before it is used, so that an enrolment whose answer was lost can be repeated. */
export async function ensureKey(folder: string): Promise<string> {
  const known = readPart(folder, 'keyPem');
  if (known) return known;
  const keyPem = newKeyPem();
  await saveIdentity(folder, { keyPem });
  return keyPem;
}

export function newKeyPem(): string {
  return generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({
    type: 'pkcs8',
    format: 'pem',
  }) as string;
}

export function publicKeyOf(keyPem: string): Buffer {
  return createPublicKey(keyPem).export({ type: 'spki', format: 'der' });
}

export function certificateHash(pem: string | Buffer): Buffer {
  return Buffer.from(new X509Certificate(pem).fingerprint256.replaceAll(':', ''), 'hex');
}

export interface Member {
  readonly name: string;
  readonly role: Role;
  readonly expiresAtUs: number;
  /** As DER SubjectPublicKeyInfo. */
  readonly publicKey: Uint8Array;
}

/** A member's certificate has its name as CN and its role as OU. */
export function memberOf(certificate: string | Buffer | X509Certificate): Member | undefined {
  const {
    subject,
    validTo,
    publicKey: key,
  } = certificate instanceof X509Certificate ? certificate : new X509Certificate(certificate);
  const name = /^CN=(.+)$/m.exec(subject)?.[1];
  const role = roles.find((candidate) => subject.split('\n').includes(`OU=${candidate}`));
  const publicKey = key.export({ type: 'spki', format: 'der' });
  return name && role ? { name, role, expiresAtUs: Date.parse(validTo) * 1000, publicKey } : undefined;
}

export function issuedAtUs({ expiresAtUs }: Pick<Member, 'expiresAtUs'>): number {
  return expiresAtUs - memberLifeUs;
}

/** A certificate that was issued by a clock far in the future is due at once. */
export function renewalDueAtUs(member: Pick<Member, 'expiresAtUs'>): number {
  return issuedAtUs(member) > Date.now() * 1000 + renewalAgeUs ? 0 : issuedAtUs(member) + renewalAgeUs;
}

export function isDueForRenewal({ certificatePem }: Identity): boolean {
  const expiresAtUs = Date.parse(new X509Certificate(certificatePem).validTo) * 1000;
  return renewalDueAtUs({ expiresAtUs }) <= Date.now() * 1000;
}
