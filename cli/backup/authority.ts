import { createPrivateKey, X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { readTextFile, realDisk } from '../../platform/disk.ts';
import type { Home } from '../../platform/home.ts';
import { WaxlogError } from '../../proto/error.ts';

export interface AuthorityChoice {
  /** A copy of the old collector's keys/authority.pem. */
  readonly authorityPath?: string;
  readonly acceptsNewAuthority: boolean;
}

export interface ChosenAuthority {
  /** What to write into the home, if it has none. Without either, the collector makes one when it starts. */
  readonly install?: { readonly path: string; readonly text: string };
  /** The members in the backup trust it. */
  readonly isSame: boolean;
}

/** A new authority shuts the whole fleet out, so it is never chosen unasked. */
export async function chooseAuthority(
  home: Home,
  backupCertificatePem: string,
  { authorityPath, acceptsNewAuthority }: AuthorityChoice,
): Promise<ChosenAuthority> {
  const path = join(home.keys, 'authority.pem');
  const own = await readAuthority(path);
  const given = authorityPath === undefined ? undefined : await readAuthority(authorityPath);
  if (authorityPath !== undefined && !given) throw new WaxlogError('unknown', `there is no file ${authorityPath}`);
  if (own && given && own.certificate !== given.certificate) {
    throw new WaxlogError('failed', `${path} holds another authority, and is never overwritten; move it away`);
  }
  const isSame = (given ?? own)?.certificate === backupCertificatePem.trim();
  if (!isSame && !acceptsNewAuthority) {
    const cause = (given ?? own) ? `${authorityPath ?? path} is not the backup's authority` : `there is no ${path}`;
    const remedy = "name a copy of the collector's with --authority, or give --new-authority and enrol everyone again";
    throw new WaxlogError('failed', `${cause}, and a backup holds no private key; ${remedy}`);
  }
  return { isSame, install: given && !own ? { path, text: given.text } : undefined };
}

async function readAuthority(path: string): Promise<{ text: string; certificate: string } | undefined> {
  const text = await readTextFile(realDisk, path);
  if (text === undefined) return undefined;
  try {
    const certificate = new X509Certificate(text);
    if (certificate.ca && certificate.checkPrivateKey(createPrivateKey(text))) {
      return { text, certificate: certificate.toString().trim() };
    }
  } catch {
    // Reported below, like a key that does not fit.
  }
  const remedy = "it must be a copy of the collector's keys/authority.pem, not of a member's";
  throw new WaxlogError('invalid', `${path} does not hold an authority's key and certificate; ${remedy}`);
}
