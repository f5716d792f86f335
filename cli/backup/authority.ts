import { authorityPathIn, compareAuthorities } from '../../collector/access/authority-file.ts';
import type { Home } from '../../lib/os/home.ts';
import { WaxlogError } from '../../lib/base/error.ts';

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
  const path = authorityPathIn(home.keys);
  const { own, given } = await compareAuthorities(home.keys, authorityPath);
  const isSame = (given ?? own)?.certificate === backupCertificatePem.trim();
  if (!isSame && !acceptsNewAuthority) {
    const cause = (given ?? own) ? `${authorityPath ?? path} is not the backup's authority` : `there is no ${path}`;
    const remedy = "name a copy of the collector's with --authority, or give --new-authority and enrol everyone again";
    throw new WaxlogError('failed', `${cause}, and a backup holds no private key; ${remedy}`);
  }
  return { isSame, install: given && !own ? { path, text: given.text } : undefined };
}
