import { join } from 'node:path';
import { WaxlogError } from '../../lib/base/error.ts';
import { type Disk, withFile } from '../../lib/os/disk.ts';
import { type Region, readSpoolRecords } from './record.ts';
import type { StreamTally } from './tally.ts';

const spoolVersion = 1;

/** The frames of one run of the agent, numbered from 1, and how far their delivery has got. */
export interface SpoolStream extends StreamTally {
  readonly id: Buffer;
  /** The serial number of its first file. */
  readonly serial: number;
  readonly tallyPath: string;
  readNumber: number;
  /** The last frame answered in this run. The next run resends all files, in case the collector was restored. */
  answeredNumber: number;
}

/** One append-only file of the spool, and how far its delivery has got. */
export interface SpoolFile {
  readonly path: string;
  readonly serial: number;
  readonly stream: SpoolStream;
  /** Only this much is synced, and only this much is read. */
  bytes: number;
  readBytes: number;
  /** The collector has answered for every frame before this offset. */
  answeredBytes: number;
  /** Frames that are read and not answered yet. */
  unansweredFrames: number;
}

function pathOf(directory: string, serial: number, streamId: Buffer, kind: 'spool' | 'tally'): string {
  return join(directory, `${serial.toString(16).padStart(12, '0')}-${streamId.toString('hex')}.${kind}${spoolVersion}`);
}

export function spoolStream(directory: string, serial: number, id: Buffer): SpoolStream {
  const tallyPath = pathOf(directory, serial, id, 'tally');
  const tally = { lastNumber: 0, entryCount: 0, hasDropped: false, acknowledged: { number: 0, entriesThrough: 0 } };
  return { id, serial, tallyPath, ...tally, readNumber: 0, answeredNumber: 0 };
}

export function spoolFile(directory: string, serial: number, stream: SpoolStream): SpoolFile {
  const path = pathOf(directory, serial, stream.id, 'spool');
  return { path, serial, stream, bytes: 0, readBytes: 0, answeredBytes: 0, unansweredFrames: 0 };
}

/** Lists the streams and files, oldest first, from their names alone. */
export async function listSpool(
  disk: Disk,
  directory: string,
): Promise<{ streams: SpoolStream[]; files: SpoolFile[] }> {
  const streams = new Map<string, SpoolStream>();
  const files: SpoolFile[] = [];
  for (const name of (await disk.list(directory)).sort()) {
    const [, serialText, id, kind, version] = /^([0-9a-f]{12})-([0-9a-f]{32})\.(spool|tally)(\d+)$/.exec(name) ?? [];
    if (!serialText || !id) continue;
    if (Number(version) !== spoolVersion) {
      throw new WaxlogError('failed', `${join(directory, name)} was written by a newer waxlog; upgrade this one`);
    }
    const serial = parseInt(serialText, 16);
    if (!streams.has(id)) streams.set(id, spoolStream(directory, serial, Buffer.from(id, 'hex')));
    if (kind === 'spool') files.push(spoolFile(directory, serial, streams.get(id)!));
  }
  return { streams: [...streams.values()], files };
}

/** The offsets in the result are relative to `start`. */
export async function readSpoolFile(disk: Disk, file: SpoolFile, start = 0, end = file.bytes): Promise<Region[]> {
  const data = await withFile(disk.open(file.path, 'read'), (opened) => opened.read(start, end - start));
  const regions = [...readSpoolRecords(file.stream.id, data)];
  return data.length < end - start ? [...regions, { start: data.length, end: end - start }] : regions;
}

export function applyPositions(positions: Map<string, string>, changes: ReadonlyMap<string, string | undefined>): void {
  for (const [key, value] of changes) {
    if (value === undefined) positions.delete(key);
    else positions.set(key, value);
  }
}
