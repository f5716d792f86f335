import { WaxlogError } from '../../lib/base/error.ts';
import { findHome } from '../../lib/os/home.ts';
import { type Identity, isDueForRenewal, loadIdentity, lostFileOf } from '../../lib/rpc/identity.ts';
import { collectorsOf } from './collectors.ts';
import { currentContext, defaultContext, loginFolder, unknownContext } from './contexts.ts';

export async function loadLogin(): Promise<Identity> {
  const folder = loginFolder();
  const identity = loadIdentity(folder);
  if (identity && isDueForRenewal(identity)) {
    return (await import('./renewal.ts')).tryRenewLogin(folder, identity, collectorsOf(identity));
  }
  if (identity) return identity;
  const lost = lostFileOf(folder);
  if (lost) throw new WaxlogError('failed', `${lost} is missing or empty; put it back, or log in again with a token`);
  if (currentContext() !== defaultContext) throw unknownContext(currentContext());
  const remedy = "run 'waxlog up' or 'waxlog login --collector ADDR --token TOKEN', or set WAXLOG_HOME";
  throw new WaxlogError('failed', `${findHome().root} is not logged in to a collector; ${remedy}`);
}
