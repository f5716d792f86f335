import { splitBySize } from '../../../lib/base/batches.ts';
import { bytesFromBuffer } from '../../../lib/base/bytes.ts';
import { frameIdentity } from '../../../lib/store/cluster-row.ts';
import { asBuffer, asNumber, type Call, type ClickHouse } from '../clickhouse/client.ts';
import { blockOf, type NativeBlock } from '../clickhouse/native.ts';
import { allOf, isIn, literal, sql } from '../clickhouse/sql.ts';
import type { RepeatedFrame } from '../cluster-view.ts';
import type { OutgoingBlock } from './blocks.ts';
import type { Owner } from './rows.ts';

// Finds "repeats": frames that an agent sent to two collectors. A "claim" is a frame's row in the table `frames`.
// A collector writes its claims, then looks for those of others, then commits. Of two collectors with the same frame,
// the one that claims later sees the other, so the repeat is known before both copies can be read.

const claimsPerLookup = 8192;

export interface Claim {
  readonly sequence: number;
  readonly entryCount: number;
  readonly arrivalUs: number;
  /** Of the frame's first entry. It keeps a lookup to a small part of the table. */
  readonly realtimeUs: number;
  readonly hash: Buffer;
}

export function claimsOf(blocks: readonly OutgoingBlock[]): Claim[] {
  return blocks.flatMap(({ firstSequence, frames, arrivalUs }) => {
    let next = firstSequence;
    return frames.map((received) => {
      const { entryCount, realtimeUs } = received.frame;
      const sequence = (next += entryCount) - entryCount;
      return { sequence, entryCount, arrivalUs, realtimeUs: realtimeUs[0]!, hash: frameIdentity(received) };
    });
  });
}

export function claimRows(owner: Owner, claims: readonly Claim[]): NativeBlock {
  const rows = claims.map(({ sequence, arrivalUs, realtimeUs, hash }) => ({
    ...owner,
    sequence,
    arrival_us: arrivalUs,
    realtime_us: realtimeUs,
    hash,
  }));
  return blockOf(rows);
}

export async function findRepeats(
  clickhouse: ClickHouse,
  chain: number,
  claims: readonly Claim[],
  call: Call,
): Promise<RepeatedFrame[]> {
  const columns = {
    chain: asNumber(sql`chain`),
    sequence: asNumber(sql`sequence`),
    arrivalUs: asNumber(sql`arrival_us`),
    hash: asBuffer(sql`hash`),
  };
  const repeats: RepeatedFrame[] = [];
  for (const part of splitBySize(claims, claimsPerLookup, () => 1)) {
    const times = part.map(({ realtimeUs }) => realtimeUs);
    const hashes = part.map(({ hash }) => literal(hash));
    const where = allOf([sql`chain != ${chain}`, isIn(sql`realtime_us`, times), isIn(sql`hash`, hashes)]);
    const others = await clickhouse.select(columns, sql`FROM ${clickhouse.table('frames')} WHERE ${where}`, call);
    if (others.length === 0) continue;
    const byHash = new Map(part.map((claim) => [bytesFromBuffer(claim.hash), claim]));
    for (const other of others) {
      const own = { ...byHash.get(bytesFromBuffer(other.hash))!, chain };
      const [earlier, later] =
        (own.arrivalUs - other.arrivalUs || chain - other.chain) < 0 ? [own, other] : [other, own];
      repeats.push({
        earlierChain: earlier.chain,
        earlierSequence: earlier.sequence,
        laterChain: later.chain,
        laterSequence: later.sequence,
        entryCount: own.entryCount,
      });
    }
  }
  return repeats;
}

export function repeatKey({ earlierChain, earlierSequence, laterChain, laterSequence }: RepeatedFrame): string {
  return [earlierChain, earlierSequence, laterChain, laterSequence].join(' ');
}
