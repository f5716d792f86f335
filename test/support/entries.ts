import type { Random } from './random.ts';

/** Fields from `NAME=value` words, whose values are latin1 for bytes. */
export const fieldsOf = (...words: string[]) =>
  words.map((word) => ({ name: word.slice(0, word.indexOf('=')), value: word.slice(word.indexOf('=') + 1) }));

export const words = ['alpha', 'Beta', 'gamma', 'error', 'disk', 'full', 'na\xc3\xafve', '\xff\x00', 'a\nb', ''];

/** Entries with shared, repeated, binary and rare fields, near `aroundUs` but not in order. */
export function randomEntries(random: Random, count: number, aroundUs = 1_700_000_000_000_000, spreadUs = 1000) {
  return Array.from({ length: count }, () => {
    const host = random.below(3);
    const fields = fieldsOf(
      `_HOSTNAME=host${host}`,
      `_BOOT_ID=boot${host}${random.below(2)}`,
      `PRIORITY=${random.below(8)}`,
    );
    for (let left = random.below(3); left > 0; left--) fields.push(...fieldsOf(`TAG=${random.pick(words)}`));
    if (random.chance(0.7)) fields.push(...fieldsOf(`REQUEST=${random.below(2000)}`));
    if (random.chance(0.95)) fields.push(...fieldsOf(`MESSAGE=${random.pick(words)} ${random.pick(words)}`));
    return { realtimeUs: aroundUs + random.below(spreadUs), monotonicUs: random.below(2) * random.below(1e9), fields };
  });
}

/** Journal Export Format, with every field in its binary form. */
export function exportOf(entries) {
  const binary = ({ name, value }) => {
    const length = Buffer.alloc(8);
    length.writeUInt32LE(value.length);
    return `${name}\n${length.toString('latin1')}${value}\n`;
  };
  const times = (entry) => `__REALTIME_TIMESTAMP=${entry.realtimeUs}\n__MONOTONIC_TIMESTAMP=${entry.monotonicUs}\n`;
  return Buffer.from(
    entries.map((entry) => `${times(entry)}${entry.fields.map(binary).join('')}\n`).join(''),
    'latin1',
  );
}

/** Up to three random changes, cuts and insertions. */
export function mutate(random: Random, original: Buffer) {
  let bytes = Buffer.from(original);
  for (let left = 1 + random.below(3); left > 0 && bytes.length > 0; left--) {
    const at = random.below(bytes.length);
    if (random.chance(0.6)) bytes[at] = random.pick([0, 1, 10, 0x7f, 0x80, 0xff, random.below(256)]);
    else
      bytes = Buffer.concat([
        bytes.subarray(0, at),
        random.bytes(random.below(4)),
        bytes.subarray(at + random.below(9)),
      ]);
  }
  return bytes;
}
