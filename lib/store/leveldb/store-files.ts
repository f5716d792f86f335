import { lstat, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { quote, WaxlogError } from '../../base/error.ts';
import { batchVersions } from './batch.ts';
import { faultIn, keyOf, malformed, precedes, type Version } from './coding.ts';
import { ReadOnlyFile } from './file.ts';
import { readLog } from './log.ts';
import { levelCount, type ListedTable, type Manifest, readManifest } from './manifest.ts';
import { currentName, type FileName, logName, numberedFiles, tableName } from './names.ts';
import { readFooter } from './table.ts';

/** A running collector changes its list of files every few seconds at most, and reading the list takes far less. */
const maxTries = 10;

export interface FileFault {
  /**
   * - `structure`: readers of these files may disagree, or LevelDB may destroy data if it opens them.
   * - `damage`: some records are lost or garbled.
   * - `doubt`: an honest collector can leave this behind, but nothing can be proved of such files.
   */
  readonly kind: 'structure' | 'damage' | 'doubt';
  readonly file: string;
  readonly reason: string;
}

export function describeFault({ file, reason }: FileFault): string {
  return `LevelDB's file ${file}: ${reason}`;
}

export interface Table extends ListedTable {
  readonly file: ReadOnlyFile;
  readonly firstKey: string;
  readonly lastKey: string;
}

/** The files of a store at one moment. */
export interface StoreFiles {
  readonly folder: string;
  readonly manifest: Manifest;
  /** Of the files that LevelDB would read. */
  readonly names: readonly string[];
  /** What the write logs hold, in LevelDB's order. */
  readonly logged: readonly Version[];
  /** In the order in which LevelDB asks them: each table of level 0 by itself, newest first, and then each level. */
  readonly runs: readonly (readonly Table[])[];
  /** All that shows without reading a table's records. A table that cannot be opened is left out of `runs`. */
  readonly faults: readonly FileFault[];
  close(): Promise<void>;
}

/** The store's collector may be running. Rejects if there is no list of its tables. */
export async function openStoreFiles(folder: string): Promise<StoreFiles> {
  for (let tries = 1; tries <= maxTries; tries++) {
    const before = await readListing(folder);
    const opened: ReadOnlyFile[] = [];
    const close = (): Promise<void> => Promise.all(opened.map((file) => file.close())).then(() => undefined);
    const files = await openListed(folder, before, opened).catch((error: Error) => error);
    if (!(files instanceof Error) && files.faults.length === 0) return { ...files, close };
    const after = await readListing(folder);
    const isSettled = after.name === before.name && after.bytes?.length === before.bytes?.length;
    if (isSettled && !(files instanceof Error)) return { ...files, close };
    await close();
    if (isSettled) throw files as Error;
  }
  throw new WaxlogError('unavailable', `the files of ${folder} keep changing; try again`);
}

interface Listing {
  readonly name: string;
  readonly bytes?: Buffer;
}

async function readListing(folder: string): Promise<Listing> {
  const current = await ReadOnlyFile.readWhole(folder, currentName).catch(fatal(currentName));
  const name = /^(MANIFEST-\d{6,15})\n$/.exec(current?.toString('latin1', 0, 100) ?? '')?.[1];
  if (!name) return fatal(currentName)(malformed(current ? 'it names no manifest' : 'it is missing'));
  return { name, bytes: await ReadOnlyFile.readWhole(folder, name).catch(fatal(name)) };
}

function fatal(file: string): (error: unknown) => never {
  return (error) => {
    throw malformed(describeFault({ kind: 'structure', file, reason: faultIn(error) }));
  };
}

async function openListed(
  folder: string,
  listing: Listing,
  opened: ReadOnlyFile[],
): Promise<Omit<StoreFiles, 'close'>> {
  const manifest = await Promise.resolve(listing.bytes)
    .then((bytes) => (bytes ? readManifest(bytes) : Promise.reject(malformed('it is missing'))))
    .catch(fatal(listing.name));
  const faults: FileFault[] = [];
  /** Resolves to undefined after a fault. */
  const withFile = async <T>(name: string, use: (file: ReadOnlyFile) => Promise<T>): Promise<T | undefined> => {
    try {
      const file = await ReadOnlyFile.open(folder, name);
      if (!file) throw malformed('it is missing');
      opened.push(file);
      return await use(file);
    } catch (error) {
      faults.push({ kind: 'structure', file: name, reason: faultIn(error) });
      return undefined;
    }
  };

  const present = numberedFiles(await readdir(folder));
  const logs = new WriteLogs(faults);
  for (const name of liveLogs(manifest, present, faults)) {
    await withFile(name, async (file) => logs.add(name, await file.readAll().finally(() => file.close())));
  }
  const tables: Table[] = [];
  // The newest are the first to be compacted away, so they are the first to get a descriptor.
  for (const listed of manifest.tables.toSorted((left, right) => right.number - left.number)) {
    const table = await withFile(tableName(listed.number), (file) => openTable(listed, file));
    if (table) tables.push(table);
  }
  const names = [currentName, listing.name, ...opened.map(({ name }) => name)];
  const runs = runsOf(tables);
  faults.push(...runs.flatMap(overlaps), ...(await linkedLeftovers(folder, present, new Set(names), opened)));
  return { folder, manifest, names, logged: logs.sorted(), runs, faults };
}

function liveLogs(manifest: Manifest, present: readonly FileName[], faults: FileFault[]): string[] {
  const { logNumber, previousLogNumber } = manifest;
  const live = present.filter(
    ({ kind, number }) => kind === 'log' && (number >= logNumber || number === previousLogNumber),
  );
  // LevelDB would read such a log twice, or again at every start, or count on from a number that overflows.
  const isOdd = ({ name, number }: FileName): boolean =>
    name !== logName(number) || number === 0 || number === previousLogNumber || !Number.isSafeInteger(number);
  for (const { name } of live.filter(isOdd)) faults.push({ kind: 'structure', file: name, reason: 'its name is odd' });
  // Without its log, a manifest that has lost its end would pass, and LevelDB would delete the tables listed there.
  const required = logNumber > 0 ? [logName(logNumber)] : [];
  const names = live.filter((file) => !isOdd(file)).map(({ name }) => name);
  return [...required.filter((name) => !names.includes(name)), ...names];
}

/** Takes the logs in order of number, as LevelDB does. */
class WriteLogs {
  readonly #faults: FileFault[];
  readonly #versions: Version[] = [];
  /** An earlier log whose last write is not whole. */
  #unfinished?: string;

  constructor(faults: FileFault[]) {
    this.#faults = faults;
  }

  add(file: string, bytes: Buffer): void {
    const { records, gaps } = readLog(bytes);
    if (this.#unfinished && records.length > 0) this.#lose(this.#unfinished, 'its end');
    this.#unfinished = gaps.some(({ isFollowed }) => !isFollowed) ? file : undefined;
    for (const { start, isFollowed, isCut } of gaps) {
      const reason = 'its last write is garbled, so the newest entries may be gone; a power cut does that too';
      if (isFollowed) this.#lose(file, `byte ${start}`);
      else if (!isCut) this.#faults.push({ kind: 'doubt', file, reason });
    }
    for (const record of records) {
      for (const version of batchVersions(record)) {
        const previous = this.#versions.at(-1)?.sequence ?? 0;
        if (version.sequence <= previous)
          throw malformed(`sequence number ${version.sequence} comes after ${previous}`);
        this.#versions.push(version);
      }
    }
  }

  sorted(): Version[] {
    return this.#versions.sort((left, right) => (precedes(left, right) ? -1 : 1));
  }

  #lose(file: string, place: string): void {
    this.#faults.push({
      kind: 'damage',
      file,
      reason: `it is damaged at ${place}, and what was written there is lost`,
    });
  }
}

async function openTable(listed: ListedTable, file: ReadOnlyFile): Promise<Table> {
  if (file.size !== listed.size) {
    const fault = file.size < listed.size ? 'it was cut short' : 'it has grown';
    throw malformed(`${fault}: it has ${file.size} bytes, and the manifest says ${listed.size}`);
  }
  await readFooter(file);
  return { ...listed, file, firstKey: keyOf(listed.smallest), lastKey: keyOf(listed.largest) };
}

function runsOf(newestFirst: readonly Table[]): Table[][] {
  const [top, ...deeper] = Array.from({ length: levelCount }, (_, level) =>
    newestFirst.filter((table) => table.level === level),
  );
  const byKey = (left: Table, right: Table): number =>
    compare(left.firstKey, right.firstKey) || compare(left.lastKey, right.lastKey) || left.number - right.number;
  return [...top!.map((table) => [table]), ...deeper.map((tables) => tables.sort(byKey))];
}

/**
 * LevelDB looks in only one table of a level. Two that share just one key are its own doing, while a snapshot is held,
 * but it may later move the newer version below the older.
 */
function overlaps(tables: readonly Table[]): FileFault[] {
  return tables.slice(1).flatMap(({ firstKey, file, level }, at): FileFault[] => {
    const before = tables[at]!;
    if (before.lastKey < firstKey) return [];
    const other = `${before.file.name}, which is on level ${level} too`;
    return before.lastKey === firstKey
      ? [{ kind: 'doubt', file: file.name, reason: `it shares the key ${quote(firstKey)} with ${other}` }]
      : [{ kind: 'structure', file: file.name, reason: `it overlaps ${other}` }];
  });
}

function compare(left: string, right: string): number {
  return left < right ? -1 : Number(left > right);
}

/** LevelDB writes its next files over any that have their names, and so through a link into a file that is in use. */
async function linkedLeftovers(
  folder: string,
  present: readonly FileName[],
  inUse: ReadonlySet<string>,
  opened: readonly ReadOnlyFile[],
): Promise<FileFault[]> {
  const inodes = new Set(opened.map(({ inode }) => inode));
  const faults: FileFault[] = [];
  for (const { name } of present.filter((file) => !inUse.has(file.name))) {
    const stats = await lstat(join(folder, name)).catch(() => undefined);
    if (stats && (!stats.isFile() || (stats.nlink > 1 && inodes.has(stats.ino)))) {
      faults.push({ kind: 'structure', file: name, reason: 'it is not in use, and is not a file of its own' });
    }
  }
  return faults;
}
