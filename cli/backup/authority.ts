import { authorityPathIn, compareAuthorities } from '../../collector/access/authority-file.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import type { Home } from '../../lib/os/home.ts';

export interface AuthorityChoice {
  /** A copy of the old collector's keys/authority.pem. */
  readonly authorityPath?: string;
  readonly acceptsNewAuthority: boolean;
}

export interface ChosenAuthority {
  /** The authority file to write, if the home has none. If neither exists, the collector creates one at start. */
  readonly install?: { readonly path: string; readonly text: string };
  /** It is the backup's own authority, so existing certificates stay valid. */
  readonly isSame: boolean;
}

/** A new certificate authority locks out every agent and operator, so it needs --new-authority. */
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
