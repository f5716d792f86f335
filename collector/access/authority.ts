import 'reflect-metadata';
import { createPrivateKey, hkdfSync, randomBytes, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { type Disk, replaceFile } from '../../lib/os/disk.ts';
import { certificateHash, collectorTlsName, memberLifeUs, newKeyPem, publicKeyOf } from '../../lib/rpc/identity.ts';
import type { Role } from '../../lib/rpc/token.ts';
import { authorityPathIn, readAuthority } from './authority-file.ts';

/** No certificate depends on the clock for its start, and only a member's does for its end. */
const alwaysFrom = new Date(0);
/** RFC 5280's date for a certificate that does not expire. */
const forEver = new Date('9999-12-31T23:59:59Z');

const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
const authorityName = 'CN=waxlog authority';

interface Subject {
  readonly name: x509.JsonName | string;
  readonly publicKey: Uint8Array;
  readonly notAfter: Date;
  readonly extensions: x509.Extension[];
}

/** The collector's own certificate authority. */
export interface Authority {
  readonly certificatePem: string;
  readonly hash: Buffer;
  readonly expiresAtUs: number;
  /**
   * What a TLS library should trust. Earlier releases dated the authority's certificate by the clock. While those dates
   * do not hold, a second one follows it, for the same key. The first stays, since tokens and clusters know it by its
   * hash.
   */
  trustedPem(): Promise<string>;
  /** The dates of its certificate, if they do not cover a member's life from now. */
  wrongDates(): string | undefined;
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
  const { notBefore, notAfter } = new x509.X509Certificate(certificatePem);
  const wrongDates = (): string | undefined => {
    const isInDate = notBefore.getTime() <= Date.now() && Date.now() + memberLifeUs / 1000 <= notAfter.getTime();
    return isInDate ? undefined : [notBefore, notAfter].map((date) => date.toISOString().slice(0, 10)).join(' to ');
  };
  return {
    certificatePem,
    hash: certificateHash(certificatePem),
    expiresAtUs: notAfter.getTime() * 1000,
    trustedPem: async () => (wrongDates() ? certificatePem + (await signOwn(keyPem)) : certificatePem),
    wrongDates,
    deriveKey(purpose) {
      const secret = Buffer.from(createPrivateKey(keyPem).export({ format: 'jwk' }).d!, 'base64url');
      return Buffer.from(hkdfSync('sha256', secret, '', purpose, 32));
    },
    issueMember: (name, role, publicKey) =>
      sign(keyPem, {
        name: [{ OU: [role] }, { CN: [name] }],
        publicKey,
        notAfter: new Date(Date.now() + memberLifeUs / 1000),
        extensions: leafExtensions(x509.ExtendedKeyUsage.clientAuth),
      }),
    async issueServer(hostNames) {
      const serverKeyPem = newKeyPem();
      const names = [...new Set([collectorTlsName, ...hostNames])];
      const alternatives = names.map((value) => ({ type: isIP(value) ? ('ip' as const) : ('dns' as const), value }));
      const serverPem = await sign(keyPem, {
        name: `CN=${collectorTlsName}`,
        publicKey: publicKeyOf(serverKeyPem),
        notAfter: forEver,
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
  const known = await readAuthority(path);
  if (known) {
    const keyPem = createPrivateKey(known.text).export({ type: 'pkcs8', format: 'pem' }) as string;
    return { keyPem, certificatePem: `${known.certificate}\n` };
  }
  const keyPem = newKeyPem();
  const certificatePem = await signOwn(keyPem);
  await replaceFile(disk, path, keyPem + certificatePem);
  return { keyPem, certificatePem };
}

async function signOwn(keyPem: string): Promise<string> {
  const publicKey = publicKeyOf(keyPem);
  const extensions = [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    await x509.SubjectKeyIdentifierExtension.create(new x509.PublicKey(publicKey)),
  ];
  return sign(keyPem, { name: authorityName, publicKey, notAfter: forEver, extensions });
}

async function sign(keyPem: string, { name, publicKey, notAfter, extensions }: Subject): Promise<string> {
  const keyBytes = createPrivateKey(keyPem).export({ type: 'pkcs8', format: 'der' });
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `01${randomBytes(15).toString('hex')}`,
    issuer: authorityName,
    subject: name,
    notBefore: alwaysFrom,
    notAfter,
    publicKey: new x509.PublicKey(new Uint8Array(publicKey)),
    signingKey: await webcrypto.subtle.importKey('pkcs8', keyBytes, algorithm, false, ['sign']),
    signingAlgorithm: algorithm,
    extensions,
  });
  return `${certificate.toString()}\n`;
}
