import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { WaxlogError } from '../../lib/base/error.ts';
import type { Disk } from '../../lib/os/disk.ts';
import type { Home } from '../../lib/os/home.ts';
import { report } from '../../lib/os/report.ts';
import { findEvent } from '../../lib/seal/seal.ts';
import type { Store } from '../store/store.ts';
import { authorityPathIn, readAuthority } from './authority-file.ts';
import { type Authority, openAuthority } from './authority.ts';
import type { Registry } from './registry.ts';

/** A new authority locks every member out, so a journal that has members gets one only if the operator asks. */
export async function openOwnAuthority(disk: Disk, home: Home, store: Store, registry: Registry): Promise<Authority> {
  const path = authorityPathIn(home.keys);
  // A file and not a setting, because it must count only once.
  const consentPath = join(home.keys, 'new-authority');
  const hasSealKey = existsSync(join(home.keys, 'seal.key'));
  const isLost = registry.known.members.size > 0 && !(await readAuthority(path));
  // A restore leaves a sealing key and no authority only if it was given --new-authority.
  const isJustRestored = hasSealKey && findEvent(store.state.lastSeal.body, 'restore') !== undefined;
  if (isLost && !isJustRestored && !existsSync(consentPath)) {
    const cause = hasSealKey ? `${path} is missing` : `${home.keys} is lost: it has neither authority.pem nor seal.key`;
    const remedies = [
      `put your copy of the authority back as ${path}`,
      `or, if there is none, create the empty file ${consentPath} to get a new one, and give every member a new token`,
    ];
    throw new WaxlogError(
      'failed',
      `${cause}, so no member could connect, though the entries are untouched; ${remedies.join(', ')}`,
    );
  }
  const authority = await openAuthority(disk, home.keys);
  if (isLost) report(`made a new authority in ${path}; every agent and operator needs a new token`);
  const dates = authority.wrongDates();
  if (dates) {
    const remedy = `if the clock is right, clients that check those dates need a copy of ${join(home.client, 'authority.pem')}`;
    report(`the authority's certificate is dated ${dates}; ${remedy}`);
  }
  if (existsSync(consentPath)) {
    await disk.remove(consentPath);
    await disk.syncFolder(home.keys);
  }
  return authority;
}
