import { sameBytes } from '../../../lib/base/bytes.ts';
import { quote, WaxlogError } from '../../../lib/base/error.ts';
import { parseSpanUs } from '../../../lib/base/units.ts';
import { type Arguments, hasOption, optionValue, usageError } from '../../../lib/os/options.ts';
import type { Connection } from '../../../lib/rpc/grpc/connection.ts';
import { saveIdentity } from '../../../lib/rpc/identity.ts';
import { declaresBreak } from '../../../lib/seal/link.ts';
import { formatVerificationKey, openSeal, parseVerificationKey } from '../../../lib/seal/seal.ts';
import { SealService } from '../../../proto/gen/waxlog/v1/seal_pb.ts';
import { UpkeepService } from '../../../proto/gen/waxlog/v1/upkeep_pb.ts';
import { loginFolder } from '../../client/contexts.ts';
import { loadLogin } from '../../client/login.ts';
import { withCollector } from '../../client/session.ts';
import { note } from '../note.ts';

/** Without --force it prints the pinned key and asks the collector nothing, so a forger cannot hand out another. */
export async function runSetupKeys(parsed: Arguments): Promise<number> {
  const policy = { intervalUs: readSpanUs(parsed, 'interval'), minRetentionUs: readSpanUs(parsed, 'min-retention') };
  if (hasOption(parsed, 'force')) console.log(await startChain(policy));
  else if ((policy.intervalUs ?? policy.minRetentionUs) === undefined) console.log((await loadLogin()).verificationKey);
  else throw usageError('a chain keeps its interval and minimum retention, so add --force to start a new one');
  return 0;
}

function readSpanUs(parsed: Arguments, name: string): bigint | undefined {
  const text = optionValue(parsed, name);
  if (text === undefined) return undefined;
  const spanUs = parseSpanUs(text);
  if (spanUs === undefined) throw usageError(`--${name} takes a span such as 30s or 90d, not ${quote(text)}`);
  return BigInt(spanUs);
}

function startChain(policy: { intervalUs?: bigint; minRetentionUs?: bigint }): Promise<string> {
  return withCollector(async (connection, { verificationKey: oldText }) => {
    const oldKey = parseVerificationKey(oldText);
    const started = await connection.call(UpkeepService.method.startChain, policy);
    const key = parseVerificationKey(started.verificationKey);
    const descent = await traceDescent(connection, oldKey, key);
    const verificationKey = formatVerificationKey(key);
    if (descent === 'none' && started.inCluster) {
      const use = started.linked ? 'goes on vouching for it' : 'stays; give --verify-key once for each of the two';
      note(`this key is for one collector's chain. The pinned key is another's, and ${use}`);
      return verificationKey;
    }
    if (descent === 'none') {
      const cause = `the new chain, ${verificationKey}, does not descend from the pinned key, which stays pinned`;
      throw new WaxlogError('failed', `${cause}; see why with --verify, then log in again to accept it`);
    }
    await saveIdentity(loginFolder(), { verificationKey });
    if (descent === 'broken') {
      note(`a sealing key was missing, so the chain has a break and ${oldText} will fail; give auditors the new key`);
    }
    return verificationKey;
  });
}

/** Pinning the new key unseen would let a collector pass off a rewritten past. --verify checks the signatures. */
async function traceDescent(
  connection: Connection,
  oldKey: Buffer,
  key: Buffer,
): Promise<'linked' | 'broken' | 'none'> {
  let reached: Buffer | undefined;
  let isBroken = false;
  for await (const { seals } of connection.stream(SealService.method.listSeals, {})) {
    for (const seal of seals.map(openSeal)) {
      if (reached && !sameBytes(seal.body.previousHash, reached)) return 'none';
      isBroken ||= reached !== undefined && declaresBreak(seal);
      if (reached || seal.hash.equals(oldKey)) reached = seal.hash;
      if (reached?.equals(key)) return isBroken ? 'broken' : 'linked';
    }
  }
  return 'none';
}
