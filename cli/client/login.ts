import { findHome } from '../../platform/home.ts';
import { type Identity, isDueForRenewal, loadIdentity } from '../../platform/identity.ts';
import { WaxlogError } from '../../proto/error.ts';

export async function loadLogin(): Promise<Identity> {
  const home = findHome();
  const identity = await loadIdentity(home.client);
  if (identity && isDueForRenewal(identity)) return (await import('./renewal.ts')).tryRenewLogin(home.client, identity);
  if (identity) return identity;
  const remedy = "run 'waxlog up' or 'waxlog login --collector ADDR --token TOKEN', or set WAXLOG_HOME";
  throw new WaxlogError('failed', `${home.root} is not logged in to a collector; ${remedy}`);
}
