import { statSync } from 'node:fs';
import { join } from 'node:path';
import { tryLock } from '../../lib/os/lock.ts';
import type { Collectors } from '../../lib/rpc/collectors.ts';
import { renew } from '../../lib/rpc/enrolment.ts';
import type { Identity } from '../../lib/rpc/identity.ts';

/** Renewal has months to succeed, so it must not hold a command up for long. */
const timeoutMs = 3000;

/** Never fails: the next command tries again, and this one reports whatever is wrong with the collector. */
export async function tryRenewLogin(folder: string, login: Identity, collectors: Collectors): Promise<Identity> {
  let unlock: (() => void) | undefined;
  try {
    // Under sudo, the new file would be one that the home's owner cannot read.
    if (statSync(folder).uid === process.geteuid?.()) unlock = tryLock(join(folder, 'lock'));
    return unlock ? await renew(folder, login, { timeoutMs }, collectors) : login;
  } catch {
    return login;
  } finally {
    unlock?.();
  }
}
