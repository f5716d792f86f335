import { WaxlogError } from '../base/error.ts';
import type { Cursor } from './cursor.ts';

// No one number orders the entries of several collectors, so a cluster's cursor has a position in every chain.
// They lie in the s= part, which is the same for a whole frame of entries; i= names a chain and an entry in it.

/** For each chain, a count of its entries. */
export type Positions = ReadonlyMap<number, number>;

export interface Scope {
  /** 32 hex digits. */
  readonly clusterId: string;
  readonly positions: Positions;
  /** From a listing by time. The positions then only bound what came before the entry: they are all that there was. */
  readonly isBound: boolean;
}

export interface ClusterCursor extends Scope {
  /** Unset in the cursor that a follower gets when it has caught up. */
  readonly entry?: { readonly chain: number; readonly sequence: number; readonly realtimeUs: number };
}

/** With 44 bits for a sequence, i= then stays below 2^52. */
export const maxChains = 256;
const sequenceRange = 2 ** 44;
const idDigits = 32;
const numberDigits = 12;
const exactTag = '01';
const boundTag = '02';

/** The short form of a journal's id, by which rows name their chain. */
export function chainOf(journalId: string): number {
  return parseInt(journalId.slice(0, numberDigits), 16);
}

export function formatScope({ clusterId, positions, isBound }: Scope): string {
  const numbers = [...positions].flat().map((number) => number.toString(16).padStart(numberDigits, '0'));
  return clusterId + (isBound ? boundTag : exactTag) + numbers.join('');
}

/** Gives the i= part of the cursors in a scope. */
export function sequenceIn({ positions }: Scope): (chain: number, sequence: number) => number {
  const bases = new Map([...positions.keys()].map((chain, index) => [chain, index * sequenceRange]));
  return (chain, sequence) => bases.get(chain)! + sequence;
}

/** Undefined for the cursor of a single collector. */
export function readClusterCursor({ journalId: text, sequence, realtimeUs }: Cursor): ClusterCursor | undefined {
  if (text.length === idDigits) return undefined;
  const [, tag, digits] =
    new RegExp(`^.{${idDigits}}(${exactTag}|${boundTag})((?:.{${2 * numberDigits}})*)$`).exec(text) ?? [];
  const numbers = digits?.match(new RegExp(`.{${numberDigits}}`, 'g'))?.map((number) => parseInt(number, 16)) ?? [];
  const chain = numbers[2 * Math.floor(sequence / sequenceRange)];
  if (tag === undefined || (sequence > 0 && chain === undefined)) {
    throw new WaxlogError('invalid', 'the cursor is damaged; --show-cursor prints one');
  }
  return {
    clusterId: text.slice(0, idDigits),
    positions: new Map(numbers.flatMap((number, at) => (at % 2 === 0 ? [[number, numbers[at + 1]!]] : []))),
    isBound: tag === boundTag,
    entry: sequence > 0 ? { chain: chain!, sequence: sequence % sequenceRange, realtimeUs } : undefined,
  };
}

export function furthest(left: Positions, right: Positions): Map<number, number> {
  const chains = new Set([...left.keys(), ...right.keys()]);
  return new Map([...chains].map((chain) => [chain, Math.max(left.get(chain) ?? 0, right.get(chain) ?? 0)]));
}

/** Whether `later` lies past `earlier` in the order of arrival, and in no chain before it. */
export function arrivedAfter(later: Cursor, earlier: Cursor): boolean {
  const ahead = throughOf(later);
  const behind = throughOf(earlier);
  const isNeverBehind = [...behind].every(([chain, count]) => (ahead.get(chain) ?? 0) >= count);
  return isNeverBehind && [...ahead].some(([chain, count]) => count > (behind.get(chain) ?? 0));
}

function throughOf(cursor: Cursor): Positions {
  const cluster = readClusterCursor(cursor);
  if (!cluster) return new Map([[chainOf(cursor.journalId), cursor.sequence]]);
  return cluster.entry
    ? new Map(cluster.positions).set(cluster.entry.chain, cluster.entry.sequence)
    : cluster.positions;
}
