import 'reflect-metadata';
import { createPrivateKey, hkdfSync, randomBytes, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { type Disk, readTextFile, replaceFile } from '../../platform/disk.ts';
import { certificateHash, collectorTlsName, memberLifeUs, newKeyPem, publicKeyOf } from '../../platform/identity.ts';
import { messageOf, WaxlogError } from '../../proto/error.ts';
import type { Role } from '../../proto/token.ts';
import { authorityPathIn } from './authority-file.ts';

const dayMs = 86_400_000;
const authorityLifeMs = 30 * 365 * dayMs;
/** Certificates start in the past, so that a machine whose clock is behind can still log. */
const backdateMs = 366 * dayMs;

const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const authorityName = 'CN=waxlog authority';

interface Subject {
  readonly name: x509.JsonName | string;
  readonly publicKey: Uint8Array;
  readonly lifeMs: number;
  readonly extensions: x509.Extension[];
}

/** The collector's own certificate authority. */
export interface Authority {
  readonly certificatePem: string;
  readonly hash: Buffer;
  readonly expiresAtUs: number;
  /** A key that only the holders of this authority can work out, and that tells nothing of the authority's own. */
  deriveKey(purpose: string): Buffer;
  issueMember(name: string, role: Role, publicKey: Uint8Array): Promise<string>;
  /** A key that exists only in memory, and its certificate chain. */
  issueServer(hostNames: readonly string[]): Promise<{ keyPem: string; chainPem: string }>;
}

/** Makes a new authority if the folder has none. */
export async function openAuthority(disk: Disk, keysFolder: string): Promise<Authority> {
  const { keyPem, certificatePem } = await loadOrCreate(disk, authorityPathIn(keysFolder));
  const issuer = await x509.AuthorityKeyIdentifierExtension.create(new x509.PublicKey(publicKeyOf(keyPem)));
  const leafExtensions = (usage: x509.ExtendedKeyUsage): x509.Extension[] => [
    issuer,
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension([usage]),
  ];
  return {
    certificatePem,
    hash: certificateHash(certificatePem),
    expiresAtUs: new x509.X509Certificate(certificatePem).notAfter.getTime() * 1000,
    deriveKey(purpose) {
      const secret = Buffer.from(createPrivateKey(keyPem).export({ format: 'jwk' }).d!, 'base64url');
      return Buffer.from(hkdfSync('sha256', secret, '', purpose, 32));
    },
    issueMember: (name, role, publicKey) =>
      sign(keyPem, {
        name: [{ OU: [role] }, { CN: [name] }],
        publicKey,
        lifeMs: memberLifeUs / 1000,
        extensions: leafExtensions(x509.ExtendedKeyUsage.clientAuth),
      }),
    async issueServer(hostNames) {
      const serverKeyPem = newKeyPem();
      const names = [...new Set([collectorTlsName, ...hostNames])];
      const alternatives = names.map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value }));
      const serverPem = await sign(keyPem, {
        name: `CN=${collectorTlsName}`,
        publicKey: publicKeyOf(serverKeyPem),
        lifeMs: authorityLifeMs,
        extensions: [
          ...leafExtensions(x509.ExtendedKeyUsage.serverAuth),
          new x509.SubjectAlternativeNameExtension(alternatives),
        ],
      });
      return { keyPem: serverKeyPem, chainPem: serverPem + certificatePem };
    },
  };
}

/** Key and certificate share a file, so that a crash leaves both or neither. */
async function loadOrCreate(disk: Disk, path: string): Promise<{ keyPem: string; certificatePem: string }> {
  const text = await readTextFile(disk, path);
  if (text !== undefined) {
    try {
      const keyPem = createPrivateKey(text).export({ type: 'pkcs8', format: 'pem' }) as string;
      return {
        keyPem,
        certificatePem: `${new x509.X509Certificate(text.slice(text.indexOf('-----BEGIN CERT'))).toString()}\n`,
      };
    } catch (error) {
      throw new WaxlogError('corrupt', `${path} is damaged (${messageOf(error)}); restore it from a backup`);
    }
  }
  const keyPem = newKeyPem();
  const publicKey = publicKeyOf(keyPem);
  const extensions = [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    await x509.SubjectKeyIdentifierExtension.create(new x509.PublicKey(publicKey)),
  ];
  const certificatePem = await sign(keyPem, { name: authorityName, publicKey, lifeMs: authorityLifeMs, extensions });
  await replaceFile(disk, path, keyPem + certificatePem);
  return { keyPem, certificatePem };
}

async function sign(keyPem: string, { name, publicKey, lifeMs, extensions }: Subject): Promise<string> {
  const keyBytes = createPrivateKey(keyPem).export({ type: 'pkcs8', format: 'der' });
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `01${randomBytes(15).toString('hex')}`,
    issuer: authorityName,
    subject: name,
    notBefore: new Date(Date.now() - backdateMs),
    notAfter: new Date(Date.now() + lifeMs),
    publicKey: new x509.PublicKey(new Uint8Array(publicKey)),
    signingKey: await webcrypto.subtle.importKey('pkcs8', keyBytes, algorithm, false, ['sign']),
    signingAlgorithm: algorithm,
    extensions,
  });
  return `${certificate.toString()}\n`;
}
