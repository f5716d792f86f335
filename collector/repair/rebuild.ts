import { join } from 'node:path';
import { mebibyte } from '../../lib/base/limits.ts';
import { realDisk, replaceFile } from '../../lib/os/disk.ts';
import { checkedVersions } from '../../lib/store/leveldb/check-table.ts';
import { faultIn, internalKeyOf, malformed, type Version } from '../../lib/store/leveldb/coding.ts';
import { ReadOnlyFile } from '../../lib/store/leveldb/file.ts';
import { encodeManifest, levelCount } from '../../lib/store/leveldb/manifest.ts';
import { currentName, type FileName, manifestName, tableName } from '../../lib/store/leveldb/names.ts';
import { FileReader } from '../../lib/store/leveldb/reader.ts';
import type { FileFault, Table } from '../../lib/store/leveldb/store-files.ts';
import { passesChecksum } from '../../lib/store/records.ts';
import { copyStoreFile } from '../store/copy.ts';
import { openDatabase } from '../store/database.ts';
import { Draft } from './draft.ts';
import { salvageFile } from './salvage.ts';

/** No honest store comes near this, in numbers of files or in sequence numbers, and the new one must count on. */
export const maxNumber = 1e14;

export interface Rebuilding {
  readonly folder: string;
  /** The tables and write logs in it to take records from. */
  readonly sources: readonly FileName[];
  readonly draftFolder: string;
  /** Above that of every file in `folder`. */
  readonly firstNumber: number;
  readonly onProgress: (share: number) => void;
}

interface SoundTable extends Table {
  readonly lastSequence: number;
}

/**
 * Makes a store with the newest version of every key, and uses no manifest to do so. Sound tables that do not overlap
 * are taken over as they are, which in a large store is most of them. The other files' records are written anew.
 */
export async function rebuild(job: Rebuilding): Promise<{ draft: Draft; garbledKeys: string[]; faults: FileFault[] }> {
  const { folder, sources, onProgress } = job;
  const sound: SoundTable[] = [];
  const faults: FileFault[] = [];
  for (const [at, source] of sources.entries()) {
    onProgress(at / sources.length / 2);
    const table = await soundTable(folder, source).catch(
      (error: unknown) => void faults.push({ kind: 'damage', file: source.name, reason: faultIn(error) }),
    );
    if (table) sound.push(table);
  }
  const base = disjoint(sound);
  const baseNames = new Set(base.map(({ file }) => file.name));
  const others = sources.filter(({ name }) => !baseNames.has(name));
  const newest = await newestSequences(folder, others, base);
  await writeBase(job, base);
  const draft = new Draft(await openDatabase(job.draftFolder, { create: false }));
  const garbledKeys: string[] = [];
  try {
    for (const [at, source] of others.entries()) {
      onProgress(0.5 + at / others.length / 2);
      for (const { key, sequence, value } of (await salvageFile(folder, source)).versions) {
        if (newest.get(key) !== sequence) continue;
        newest.delete(key);
        // An older version is no stand-in: it could be a token that has since been used.
        const isGarbled = value !== undefined && !passesChecksum(value);
        if (isGarbled) garbledKeys.push(key);
        await draft.add({ key, value: isGarbled ? undefined : value });
      }
    }
    await draft.flush();
  } catch (error) {
    await draft.database.close();
    throw error;
  }
  return { draft, garbledKeys, faults };
}

async function soundTable(folder: string, { name, number }: FileName): Promise<SoundTable | undefined> {
  const file = name === tableName(number) && number < maxNumber && (await ReadOnlyFile.open(folder, name));
  if (!file) return undefined;
  const onDamage = (reason: string): never => {
    throw malformed(reason);
  };
  let first: Version | undefined;
  let last: Version | undefined;
  let lastSequence = 0;
  try {
    for await (const versions of checkedVersions(file, { checksums: true, onDamage })) {
      if (versions.some(({ value }) => value && !passesChecksum(value))) return undefined;
      for (const { sequence } of versions) lastSequence = Math.max(lastSequence, sequence);
      first ??= versions[0];
      last = versions.at(-1);
    }
  } finally {
    await file.close();
  }
  if (!first || !last || lastSequence >= maxNumber) return undefined;
  const keys = { firstKey: first.key, lastKey: last.key, smallest: internalKeyOf(first), largest: internalKeyOf(last) };
  return { level: 0, number, size: file.size, file, lastSequence, ...keys };
}

/** As many as there can be, in order of key. */
function disjoint(tables: readonly SoundTable[]): SoundTable[] {
  const chosen: SoundTable[] = [];
  for (const table of tables.toSorted((left, right) => (left.lastKey < right.lastKey ? -1 : 1))) {
    if (chosen.length === 0 || chosen.at(-1)!.lastKey < table.firstKey) chosen.push(table);
  }
  return chosen;
}

/** For each key whose newest version lies in `others`, the sequence number of that version. */
async function newestSequences(
  folder: string,
  others: readonly FileName[],
  base: readonly Table[],
): Promise<Map<string, number>> {
  const newest = new Map<string, number>();
  for (const source of others) {
    for (const { key, sequence } of (await salvageFile(folder, source)).versions) {
      if (sequence > (newest.get(key) ?? -1)) newest.set(key, sequence);
    }
  }
  for await (const versions of new FileReader({ logged: [], runs: [base] }).newest({ first: '' })) {
    for (const { key, sequence } of versions) if (sequence >= (newest.get(key) ?? Infinity)) newest.delete(key);
  }
  return newest;
}

async function writeBase({ folder, draftFolder, firstNumber }: Rebuilding, base: readonly SoundTable[]): Promise<void> {
  for (const { file } of base) await copyStoreFile(file.name, folder, draftFolder, { share: true });
  // LevelDB lets level N hold 10^N MiB, and would rewrite all that is over.
  const bytes = base.reduce((sum, { size }) => sum + size, 0);
  const level = Math.min(levelCount - 1, Math.max(2, Math.ceil(Math.log10(bytes / mebibyte))));
  const manifest = encodeManifest({
    tables: base.map((table) => ({ ...table, level })),
    logNumber: 0,
    previousLogNumber: 0,
    nextFileNumber: firstNumber + 1,
    lastSequence: base.reduce((max, { lastSequence }) => Math.max(max, lastSequence), 0),
  });
  await replaceFile(realDisk, join(draftFolder, manifestName(firstNumber)), manifest);
  await replaceFile(realDisk, join(draftFolder, currentName), `${manifestName(firstNumber)}\n`);
}
