import { parseZoneRule, type TimeZone, type ZoneState } from './zone-rule.ts';

const headerBytes = 44;
const typeBytes = 6;

/** One of a file's two tables: the first has times of 4 bytes, and the second, from version 2 on, of 8. */
interface Table {
  readonly changeSeconds: readonly number[];
  /** Before the first change, and then after each. */
  readonly states: readonly ZoneState[];
  readonly end: number;
}

/** Reads a TZif file (RFC 8536). Leap seconds are ignored. */
export function parseZoneFile(file: Buffer): TimeZone | undefined {
  const first = readTable(file, 0, 4);
  const table = first && file[4] !== 0 ? readTable(file, first.end, 8) : first;
  if (!table) return undefined;
  const { changeSeconds, states } = table;
  const future = parseZoneRule(file.toString('latin1', table.end).trim());
  return (seconds) => {
    const passed = changeSeconds.findLastIndex((change) => change <= seconds) + 1;
    return passed === changeSeconds.length && future ? future(seconds) : states[passed]!;
  };
}

function readTable(file: Buffer, start: number, timeBytes: 4 | 8): Table | undefined {
  if (file.length < start + headerBytes || file.toString('latin1', start, start + 4) !== 'TZif') return undefined;
  const count = (index: number): number => file.readUInt32BE(start + 20 + 4 * index);
  const flagCount = count(0) + count(1);
  const leapCount = count(2);
  const changeCount = count(3);
  const typeCount = count(4);
  const timesAt = start + headerBytes;
  const typeNumbersAt = timesAt + changeCount * timeBytes;
  const typesAt = typeNumbersAt + changeCount;
  const namesAt = typesAt + typeCount * typeBytes;
  const end = namesAt + count(5) + leapCount * (timeBytes + 4) + flagCount;
  const typeNumbers = [0, ...file.subarray(typeNumbersAt, typesAt)];
  if (end > file.length || typeNumbers.some((number) => number >= typeCount)) return undefined;
  const types = Array.from({ length: typeCount }, (_, number) => {
    const nameAt = namesAt + file[typesAt + number * typeBytes + 5]!;
    const abbreviation = file.toString('latin1', nameAt, file.indexOf(0, nameAt));
    return { offsetSeconds: file.readInt32BE(typesAt + number * typeBytes), abbreviation };
  });
  const changeSeconds = Array.from({ length: changeCount }, (_, index) =>
    timeBytes === 4 ? file.readInt32BE(timesAt + 4 * index) : Number(file.readBigInt64BE(timesAt + 8 * index)),
  );
  return { changeSeconds, states: typeNumbers.map((number) => types[number]!), end };
}
