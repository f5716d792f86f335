import { ByteReader, ByteWriter } from '../../base/varint.ts';
import { keyOf, malformed, readVarint32 } from './coding.ts';
import { encodeLog, readLog } from './log.ts';

export const levelCount = 7;
const comparator = 'leveldb.BytewiseComparator';

const tags = {
  comparator: 1,
  logNumber: 2,
  nextFileNumber: 3,
  lastSequence: 4,
  compactPointer: 5,
  deletedTable: 6,
  newTable: 7,
  previousLogNumber: 9,
};

/** What the manifest says of a table. LevelDB believes it without looking. */
export interface ListedTable {
  readonly level: number;
  readonly number: number;
  readonly size: number;
  /** Internal keys. */
  readonly smallest: string;
  readonly largest: string;
}

export interface Manifest {
  readonly tables: readonly ListedTable[];
  /** Write logs from this number on are not yet in tables. */
  readonly logNumber: number;
  /** Nor is this one. Today's LevelDB always writes 0. */
  readonly previousLogNumber: number;
  readonly nextFileNumber: number;
  readonly lastSequence: number;
}

interface Edit {
  readonly numbers: Map<number, number>;
  readonly deleted: Pick<ListedTable, 'level' | 'number'>[];
  readonly added: ListedTable[];
}

/** The manifest is a log of edits to the list of tables. */
export function readManifest(file: Buffer): Manifest {
  const { records, gaps } = readLog(file);
  const gap = gaps.find(({ isCut }) => !isCut);
  if (gap) throw malformed(`it is damaged at byte ${gap.start}`);
  const tables = new Map<number, ListedTable>();
  const everAdded = new Set<string>();
  const numbers = new Map<number, number>();
  for (const edit of records.map(readEdit)) {
    for (const { level, number } of edit.deleted) {
      if (tables.get(number)?.level !== level) throw malformed(`it removes table ${number}, which it does not list`);
      tables.delete(number);
    }
    for (const table of edit.added) {
      // LevelDB would keep both listings, even if the first was removed in between.
      const place = `${table.level}/${table.number}`;
      if (tables.has(table.number) || everAdded.has(place)) throw malformed(`it lists table ${table.number} twice`);
      everAdded.add(place);
      tables.set(table.number, table);
    }
    for (const [tag, number] of edit.numbers) numbers.set(tag, number);
  }
  const required = (tag: number): number => numbers.get(tag) ?? fail('it ends before it is complete');
  const manifest = {
    tables: [...tables.values()],
    logNumber: required(tags.logNumber),
    previousLogNumber: numbers.get(tags.previousLogNumber) ?? 0,
    nextFileNumber: required(tags.nextFileNumber),
    lastSequence: required(tags.lastSequence),
  };
  if ([manifest.logNumber, ...tables.keys()].some((number) => number >= manifest.nextFileNumber)) {
    throw malformed('its next file number is in use, so LevelDB would overwrite a file');
  }
  return manifest;
}

export function encodeManifest({ tables, logNumber, nextFileNumber, lastSequence }: Manifest): Buffer {
  const writer = new ByteWriter();
  const write = (...items: (number | string)[]): void =>
    items.forEach((item) => (typeof item === 'number' ? writer.unsigned(item) : writer.sized(item)));
  write(tags.comparator, comparator);
  write(tags.logNumber, logNumber);
  write(tags.nextFileNumber, nextFileNumber);
  write(tags.lastSequence, lastSequence);
  for (const { level, number, size, smallest, largest } of tables) {
    write(tags.newTable, level, number, size, smallest, largest);
  }
  return encodeLog(writer.view());
}

function readEdit(record: Buffer): Edit {
  const reader = new ByteReader(record, 'edit');
  const edit: Edit = { numbers: new Map(), deleted: [], added: [] };
  const level = (): number => {
    const number = readVarint32(reader);
    return number < levelCount ? number : fail(`it names level ${number}`);
  };
  const internalKey = (): string => {
    const text = reader.bytes(readVarint32(reader));
    keyOf(text);
    return text;
  };
  while (reader.remaining > 0) {
    const tag = readVarint32(reader);
    switch (tag) {
      case tags.comparator:
        if (reader.bytes(readVarint32(reader)) !== comparator) fail('it names another order of keys');
        break;
      case tags.logNumber:
      case tags.previousLogNumber:
      case tags.nextFileNumber:
      case tags.lastSequence:
        edit.numbers.set(tag, reader.unsigned());
        break;
      case tags.compactPointer:
        level();
        internalKey();
        break;
      case tags.deletedTable:
        edit.deleted.push({ level: level(), number: reader.unsigned() });
        break;
      case tags.newTable:
        edit.added.push({
          level: level(),
          number: reader.unsigned(),
          size: reader.unsigned(),
          smallest: internalKey(),
          largest: internalKey(),
        });
        break;
      default:
        fail(`it has the unknown tag ${tag}`);
    }
  }
  return edit;
}

function fail(reason: string): never {
  throw malformed(reason);
}
