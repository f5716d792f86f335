import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../../lib/base/error.ts';
import type { Address } from '../../lib/os/address.ts';
import type { Settings, SettingSpec } from '../../lib/os/settings.ts';
import { readPem } from '../../lib/os/text-file.ts';

export const defaultWebPort = 7517;

export const webSettings: readonly SettingSpec[] = [
  {
    name: 'web',
    value: 'ADDR',
    help: `Where to serve the web page (default 127.0.0.1:${defaultWebPort}, or else a free port)`,
  },
  { name: 'web-cert', value: 'FILE', help: "The page's certificate chain and key, as PEM (default: the collector's)" },
];

export interface WebOptions {
  readonly listen?: Address;
  /** Both the chain and its key. */
  readonly pem?: string;
}

export function readWebOptions(settings: Settings): WebOptions {
  const listen = settings.address('web', defaultWebPort);
  const path = settings.text('web-cert');
  if (path === undefined) return { listen };
  try {
    const pem = readPem(path);
    createSecureContext({ cert: pem, key: pem });
    if (!new X509Certificate(pem).subjectAltName) throw new Error('the certificate has no subjectAltName');
    return { listen, pem };
  } catch (error) {
    const remedy = 'give one PEM file with the certificate, its chain, and its key without a passphrase';
    throw settings.error('web-cert', `names ${path}, which is of no use (${messageOf(error)}); ${remedy}`);
  }
}
