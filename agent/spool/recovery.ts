import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { type Disk, ensureFolder, withFile } from '../../lib/os/disk.ts';
import { applyPositions, listSpool, readSpoolFile, type SpoolFile, type SpoolStream } from './files.ts';
import { entriesIn } from './record.ts';
import { TallyWriter } from './tally-writer.ts';
import { readTally, type StreamTally } from './tally.ts';

export interface Recovered {
  readonly streams: SpoolStream[];
  readonly files: SpoolFile[];
  readonly positions: Map<string, string>;
  /** The oldest file that the positions come from. */
  readonly positionsSerial: number;
}

/** Finds what earlier runs left. Damage never stops it, and it needs no room on the disk. */
export async function recoverSpool(disk: Disk, directory: string): Promise<Recovered> {
  try {
    await ensureFolder(disk, directory);
    const { streams, files } = await listSpool(disk, directory);
    // The last run may have died between a write and its sync. What is read now must not vanish later.
    for (const file of files) {
      file.bytes = await withFile(disk.open(file.path, 'update'), (opened) => opened.sync().then(() => opened.size()));
    }
    await disk.syncFolder(directory);
    for (const stream of streams) await recoverTally(disk, stream, files);
    return { streams, files, ...(await recoverPositions(disk, files)) };
  } catch (error) {
    if (error instanceof WaxlogError) throw error;
    const remedy = 'mend its disk, or remove the file that cannot be read';
    throw new WaxlogError('failed', `cannot open the spool ${directory}: ${messageOf(error)}; ${remedy}`);
  }
}

async function recoverTally(disk: Disk, stream: SpoolStream, files: readonly SpoolFile[]): Promise<void> {
  const saved = await readTally(disk, stream.tallyPath);
  const { isCut, ...whole } = await findLastRecord(disk, stream, files);
  Object.assign(stream, saved);
  if (saved && saved.lastNumber >= whole.lastNumber) return;
  // With no tally to say otherwise, a damaged end may have been accepted.
  Object.assign(stream, !saved && isCut ? { lastNumber: whole.lastNumber + 1, entryCount: undefined } : whole);
  await new TallyWriter(disk).save(stream);
}

async function findLastRecord(
  disk: Disk,
  stream: SpoolStream,
  files: readonly SpoolFile[],
): Promise<Pick<StreamTally, 'lastNumber' | 'entryCount'> & { isCut: boolean }> {
  let isCut = false;
  for (const file of files.filter((candidate) => candidate.stream === stream).reverse()) {
    for (const { record } of (await readSpoolFile(disk, file)).reverse()) {
      if (record) {
        const { firstNumber, entriesBefore, frames } = record;
        return { lastNumber: firstNumber + frames.length - 1, entryCount: entriesBefore + entriesIn(frames), isCut };
      }
      isCut = true;
    }
  }
  return { lastNumber: 0, entryCount: 0, isCut };
}

/** Replays from the newest file whose first record, which has every position, is whole. */
async function recoverPositions(
  disk: Disk,
  files: readonly SpoolFile[],
): Promise<Pick<Recovered, 'positions' | 'positionsSerial'>> {
  const changes: ReadonlyMap<string, string | undefined>[][] = [];
  let positionsSerial = 0;
  for (const file of files.toReversed()) {
    const regions = await readSpoolFile(disk, file);
    changes.unshift(regions.flatMap(({ record }) => (record ? [record.positions] : [])));
    positionsSerial = file.serial;
    if (regions[0]?.record) break;
  }
  const positions = new Map<string, string>();
  for (const change of changes.flat()) applyPositions(positions, change);
  return { positions, positionsSerial };
}
