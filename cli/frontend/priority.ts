import { facilityNumbers, priorityNames } from '../../lib/formats/priority.ts';
import { usageError } from '../../lib/os/options.ts';
import { quoteArgument } from './messages.ts';

export interface Priority {
  readonly level: number;
  readonly facility?: number;
}

const levels = new Map<string, number>([
  ...priorityNames.map((name, level) => [name, level] as const),
  ['panic', 0],
  ['error', 3],
  ['warn', 4],
  // INTERNAL_NOPRI in syslog.h. logger keeps only its low three bits.
  ['none', 16],
]);

/** A facility given as a number is its code in syslog.h, which is eight times its number on the wire. */
const facilityCodes = new Map<string, number>(
  [...facilityNumbers, ['security', 4] as const, ['mark', 24] as const].map(([name, number]) => [name, number * 8]),
);

function lookUp(word: string, codes: ReadonlyMap<string, number>): number | undefined {
  if (!/^\d+$/.test(word)) return codes.get(word.toLowerCase());
  return [...codes.values()].find((code) => code === Number(word));
}

/** Reads `LEVEL` or `FACILITY.LEVEL`. */
export function parsePriority(text: string): Priority {
  const dot = text.indexOf('.');
  const levelWord = text.slice(dot + 1);
  const level = lookUp(levelWord, levels);
  if (level === undefined)
    throw usageError(`unknown priority ${quoteArgument(levelWord)}: use ${priorityNames.join(', ')}`);
  if (dot < 0) return { level: level % 8 };
  const code = lookUp(text.slice(0, dot), facilityCodes);
  if (code === undefined) {
    throw usageError(
      `unknown facility ${quoteArgument(text.slice(0, dot))}: use a name such as user, daemon or local0`,
    );
  }
  // Only the kernel may log as kern, so that becomes user.
  return { level: level % 8, facility: code / 8 || 1 };
}
