import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { mebibyte } from '../../lib/base/limits.ts';
import { fileBytes } from '../../lib/store/folder-size.ts';
import { type FileName, numberedFiles } from '../../lib/store/leveldb/names.ts';
import type { Database } from './database.ts';

/** LevelDB's constants: when it compacts level 0 and level 1, and how many tables below one table may overlap. */
export const level0Tables = 4;
const level1Bytes = 10 * mebibyte;
const overlappedTables = 10;

/** What LevelDB has on the disk. */
export interface Levels {
  /** The sizes of each level's tables. */
  readonly tables: readonly (readonly number[])[];
  readonly logBytes: number;
  readonly manifestBytes: number;
  /** Tables in no level: a compaction is writing them, has failed to, or has replaced them. LevelDB deletes them. */
  readonly strayBytes: number;
  /** A flush or a compaction is running, or is due and has failed. */
  readonly isBusy: boolean;
}

export function readLevels(folder: string, database: Database): Levels {
  const listing = database.status === 'open' ? database.getProperty('leveldb.sstables') : undefined;
  const levels = (listing ?? '').split(/^--- level \d+ ---$/m).slice(1);
  const found = levels.map((level) => [...level.matchAll(/^ (\d+):(\d+)\[/gm)]);
  const live = new Set(found.flat().map(([, number]) => Number(number)));
  const tables = found.map((level) => level.map(([, , bytes]) => Number(bytes)));
  const files = numberedFiles(readdirSync(folder));
  const bytesOf = (some: readonly FileName[]): number => sum(some.map(({ name }) => fileBytes(join(folder, name))));
  const logs = files.filter(({ kind }) => kind === 'log');
  const strays = files.filter(({ kind, number }) => listing && kind === 'table' && !live.has(number));
  const isDue = tables.some((level, at) =>
    at === 0 ? level.length >= level0Tables : sum(level) >= level1Bytes * 10 ** (at - 1),
  );
  return {
    tables,
    logBytes: bytesOf(logs),
    manifestBytes: bytesOf(files.filter(({ kind }) => kind === 'manifest')),
    strayBytes: bytesOf(strays),
    isBusy: isDue || strays.length > 0 || logs.length > 1,
  };
}

export function liveBytes({ tables, logBytes }: Levels): number {
  return sum(tables.flat()) + logBytes;
}

/**
 * The disk space for a flush and a compaction, once `addedBytes` more are written. A compaction deletes its inputs
 * last. They are levels 0 and 1, or one table and those below it, whose overlap LevelDB bounds when it cuts that table.
 * It may add neighbours, to 25 tables in all, for which twice this space is enough.
 */
export function workBytes(levels: Levels, tableBytes: number, addedBytes = 0): number {
  const { tables } = levels;
  const flushBytes = levels.logBytes + addedBytes;
  const upperBytes = sum(tables.slice(0, 2).flat()) + flushBytes;
  const largest = tables.flat().sort((left, right) => right - left);
  const lowerBytes = overlappedTables * tableBytes + sum(largest.slice(0, 3));
  return flushBytes + Math.min(liveBytes(levels) + addedBytes, Math.max(upperBytes, lowerBytes));
}

function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
