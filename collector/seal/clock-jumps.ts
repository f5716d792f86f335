import { dayUs, hourUs, minuteUs, secondUs } from '../../lib/base/units.ts';

/** A change of the collector's clock that real time is not known to account for. */
export interface Jump {
  /** The first seal made after it. */
  readonly sealNumber: number;
  /** No later entry was received before it. */
  readonly entryCount: number;
  /** What the clock showed at the seal before. */
  readonly fromUs: number;
  readonly stepUs: number;
  /** `undone`: the clock came back, and this is one of the jumps that add up to nothing. */
  readonly state: 'open' | 'undone' | 'confirmed';
}

/** The largest changes of the clock that count as real time rather than as a jump. */
export interface Tolerance {
  /** A step while the collector runs. */
  readonly stepUs: number;
  /** The time between two seals, which nothing measures while it is stopped. */
  readonly pauseUs: number;
}

/** Beyond this many, the oldest two count as one. */
const maxJumps = 1000;

/** Accepts four days of downtime, or half of `maxAgeUs` if less. An idle collector pauses for an hour between seals. */
export function toleranceFor(maxAgeUs = Infinity): Tolerance {
  return {
    stepUs: Math.max(secondUs, Math.min(10 * minuteUs, maxAgeUs / 8)),
    pauseUs: Math.max(2 * hourUs, Math.min(4 * dayUs, maxAgeUs / 2)),
  };
}

/** How much of the time between two seals is a jump. The collector saw its clock take `stepUs` of it at once. */
export function jumpWithin(windowUs: number, stepUs: number, tolerance: Tolerance): number {
  const pauseUs = windowUs - stepUs;
  return (Math.abs(stepUs) > tolerance.stepUs ? stepUs : 0) + (pauseUs > tolerance.pauseUs ? pauseUs : 0);
}

export function withJump(jumps: readonly Jump[], jump: Jump, tolerance: Tolerance): Jump[] {
  const open = jumps.filter(({ state }) => state === 'open');
  // A clock that is put right during a restart comes back short by the downtime.
  const slackUs = Math.min(tolerance.pauseUs, Math.abs(jump.stepUs));
  const first = open.findLastIndex((_, at) => Math.abs(sumOf(open.slice(at)) + jump.stepUs) < slackUs);
  const undone = first < 0 ? [] : [...open.slice(first), jump];
  const all = [...jumps, jump].map((known): Jump => {
    if (!undone.includes(known)) return known;
    // Count that downtime as real only for entries from before the first of these jumps; later ones may be newer.
    return { ...known, stepUs: known.stepUs - (known === undone[0] ? sumOf(undone) : 0), state: 'undone' };
  });
  if (all.length <= maxJumps) return all;
  return [{ ...all[1]!, stepUs: aheadUs(all.slice(0, 2)) }, ...all.slice(2)];
}

/** How far the clock is ahead, at most, of what it would show without the last of these jumps, the last two, and so on. */
export function aheadUs(jumps: readonly Jump[]): number {
  let sumUs = 0;
  let mostUs = 0;
  for (const { stepUs, state } of jumps.toReversed()) {
    if (state !== 'confirmed') sumUs += stepUs;
    mostUs = Math.max(mostUs, sumUs);
  }
  return mostUs;
}

/** What to add to a time from before these jumps, to compare it with the clock now. In doubt it is too much. */
export function shiftUs(jumps: readonly Jump[], tolerance: Tolerance): number {
  const unconfirmedUs = sumOf(jumps.filter(({ state }) => state !== 'confirmed'));
  if (unconfirmedUs > 0) return unconfirmedUs;
  // A jump back may only take back an error that was small enough to pass for a pause.
  const backCount = jumps.filter(({ stepUs, state }) => stepUs < 0 && state !== 'undone').length;
  return Math.min(0, sumOf(jumps) + backCount * tolerance.pauseUs);
}

function sumOf(jumps: readonly Jump[]): number {
  return jumps.reduce((sum, { stepUs }) => sum + stepUs, 0);
}
