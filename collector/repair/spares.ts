import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { type FileName, numberedFiles } from '../../lib/store/leveldb/names.ts';
import { passesChecksum } from '../../lib/store/records.ts';
import { keptFolderName, keptLogPrefix } from '../store/damage.ts';
import { salvageFile } from './salvage.ts';

/** A whole record that may fill a hole: one from a garbled part of a file, or a version that was replaced. */
export interface Spare {
  readonly record: Buffer;
  /** It is a version that was replaced or deleted on purpose. */
  readonly isOutdated: boolean;
  /** It is from a log that an earlier start read. The collector has since used the numbers after its end again. */
  readonly isFromEarlierRun: boolean;
}

export type Spares = (kind: 'block' | 'seal') => AsyncIterable<Spare>;

export function sparesIn(folder: string, sources: readonly FileName[]): Spares {
  const kept = join(folder, keptFolderName);
  const keptLogs = (existsSync(kept) ? readdirSync(kept) : [])
    .filter((name) => name.startsWith(keptLogPrefix))
    .flatMap((name) => numberedFiles(readdirSync(join(kept, name))).map((file) => ({ place: join(kept, name), file })));
  return async function* (kind) {
    for (const { place, file } of [...sources.map((file) => ({ place: folder, file })), ...keptLogs]) {
      const { versions, loose } = await salvageFile(place, file);
      const keyed = versions.flatMap(({ key, value }) => (key.startsWith(`${kind}/`) && value ? [value] : []));
      const isFromEarlierRun = place !== folder;
      for (const record of loose) yield { record, isOutdated: false, isFromEarlierRun };
      for (const record of keyed.filter(passesChecksum)) yield { record, isOutdated: true, isFromEarlierRun };
    }
  };
}
