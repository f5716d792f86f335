import { isDueForRenewal, loadIdentity, memberOf, saveIdentity } from '../../platform/identity.ts';
import { report } from '../../platform/report.ts';
import { messageOf } from '../../proto/error.ts';
import type { Authority } from './authority.ts';

const checkIntervalMs = 3_600_000;

/** The admin login of the collector's own home must work on the day it is first needed. Returns what ends the upkeep. */
export function keepLoginCurrent(folder: string, authority: Authority): () => void {
  const timer = setInterval(() => {
    renewIfDue(folder, authority).catch((error) => report(`cannot renew the login in ${folder}: ${messageOf(error)}`));
  }, checkIntervalMs);
  return () => clearInterval(timer);
}

async function renewIfDue(folder: string, authority: Authority): Promise<void> {
  const login = loadIdentity(folder);
  if (login?.authorityPem !== authority.certificatePem.trim() || !isDueForRenewal(login)) return;
  const { name, role, publicKey } = memberOf(login.certificatePem)!;
  await saveIdentity(folder, { certificatePem: await authority.issueMember(name, role, publicKey) });
}
