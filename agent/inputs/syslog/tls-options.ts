import { X509Certificate } from 'node:crypto';
import { createSecureContext, type TlsOptions } from 'node:tls';
import { codeOf, messageOf, WaxlogError } from '../../../lib/base/error.ts';
import { readPem } from '../../../lib/os/text-file.ts';

/** Paths of PEM files. */
export interface TlsFiles {
  readonly certificate?: string;
  readonly key?: string;
  /** With it, a client must show a certificate from this authority. */
  readonly clientAuthority?: string;
}

export function readTlsOptions({ certificate, key, clientAuthority }: TlsFiles): TlsOptions {
  if (certificate === undefined || key === undefined) {
    throw new WaxlogError('usage', 'tls:// needs a certificate and its key; give --syslog-cert and --syslog-key');
  }
  const cert = readChecked('--syslog-cert', certificate, (pem) => new X509Certificate(pem));
  const identity = { cert, key: readChecked('--syslog-key', key, (pem) => createSecureContext({ cert, key: pem })) };
  if (clientAuthority === undefined) return identity;
  const ca = readChecked('--syslog-client-ca', clientAuthority, (pem) => new X509Certificate(pem));
  return { ...identity, ca, requestCert: true, rejectUnauthorized: true };
}

/** OpenSSL's own words, without the codes and source lines around them. */
export function tlsReason(error: unknown): string | undefined {
  return (error as { reason?: string }).reason;
}

function readChecked(flag: string, path: string, check: (pem: string) => unknown): string {
  try {
    const pem = readPem(path);
    check(pem);
    return pem;
  } catch (cause) {
    const isMismatch = codeOf(cause) === 'ERR_OSSL_X509_KEY_VALUES_MISMATCH';
    const remedy = isMismatch ? "give the certificate's own key" : 'give a readable PEM file without a passphrase';
    throw new WaxlogError('usage', `cannot use ${flag} ${path}: ${tlsReason(cause) ?? messageOf(cause)}; ${remedy}`, {
      cause,
    });
  }
}
