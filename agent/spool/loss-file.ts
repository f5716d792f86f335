import { dirname } from 'node:path';
import { crc32 } from 'node:zlib';
import { codeOf, messageOf } from '../../lib/base/error.ts';
import { Serial } from '../../lib/base/waiting.ts';
import { type Disk, openOrCreate, withFile } from '../../lib/os/disk.ts';
import { report } from '../../lib/os/report.ts';
import { addLoss, type LossCounts } from '../losses.ts';

/** The position that holds the number of the last numbered write to reach the spool. */
export const lossPositionKey = 'losses/write';

/** One block of a file system, and room for some fifty reasons. */
const fileBytes = 4096;
const checksumBytes = 4;
const otherReasons = 'they could not be written to the spool, for various reasons';

/** What would be lost for good, and uncounted, if the agent ended now. */
export interface Unwritten {
  readonly writeNumber: number;
  /** Entries in write `writeNumber`, which may yet succeed. */
  readonly inWrite: LossCounts;
  readonly afterWrite: LossCounts;
}

type Stored = [writeNumber: number, inWrite: [string, number | null][], afterWrite: [string, number | null][]];

const nothing: Unwritten = { writeNumber: 0, inWrite: new Map(), afterWrite: new Map() };

/**
 * Carries loss counts to the next run while the spool cannot take their gap entries. The file is allocated in advance
 * and overwritten in place, which works on a full disk.
 */
export class LossFile {
  /** What earlier runs lost and have not reported. */
  readonly recovered: LossCounts = new Map();
  /** The last number that earlier runs gave a write. */
  lastWriteNumber = 0;
  /** While true, each write must be numbered and saved here first, or the next run could count a loss twice. */
  holdsCounts = false;
  readonly #disk: Disk;
  readonly #path: string;
  readonly #saves = new Serial();
  #saved?: Buffer;
  #hasFailed = false;

  /** Never rejects: the agent starts without the file, and tries again when it has something to save. */
  static async open(disk: Disk, path: string, positions: ReadonlyMap<string, string>): Promise<LossFile> {
    const file = new LossFile(disk, path);
    await file.#recover(Number(positions.get(lossPositionKey) ?? 0));
    if (!file.#saved) await file.save(nothing);
    return file;
  }

  private constructor(disk: Disk, path: string) {
    this.#disk = disk;
    this.#path = path;
  }

  /** Never rejects. */
  save(unwritten: Unwritten): Promise<void> {
    const holdsCounts = unwritten.inWrite.size + unwritten.afterWrite.size > 0;
    const bytes = encode(holdsCounts ? unwritten : nothing);
    this.holdsCounts ||= holdsCounts;
    return this.#saves.run(async () => {
      if (this.#saved?.equals(bytes)) return;
      this.holdsCounts ||= holdsCounts;
      try {
        await this.#write(bytes);
        this.holdsCounts = holdsCounts;
        this.#hasFailed = false;
      } catch (error) {
        if (holdsCounts && !this.#hasFailed) {
          report(`cannot write ${this.#path} (${messageOf(error)}); a restart now would leave losses uncounted`);
        }
        this.#hasFailed ||= holdsCounts;
      }
    });
  }

  async #write(bytes: Buffer): Promise<void> {
    const mayBeNew = !this.#saved;
    this.#saved = undefined;
    await withFile(openOrCreate(this.#disk, this.#path), (file) => file.write(0, bytes).then(() => file.sync()));
    if (mayBeNew) await this.#disk.syncFolder(dirname(this.#path));
    this.#saved = bytes;
  }

  async #recover(writtenNumber: number): Promise<void> {
    this.lastWriteNumber = writtenNumber;
    try {
      const bytes = await withFile(this.#disk.open(this.#path, 'read'), (file) => file.read(0, fileBytes));
      // A full disk or a power cut can leave a new file short or blank.
      if (bytes.length < fileBytes || bytes.every((byte) => byte === 0)) return;
      if (crc32(bytes.subarray(checksumBytes)) !== bytes.readUInt32LE(0)) throw new Error('its checksum is wrong');
      const [writeNumber, inWrite, afterWrite] = JSON.parse(bytes.toString('utf8', checksumBytes)) as Stored;
      const lost = [
        ...(writtenNumber < writeNumber ? inWrite : []),
        ...(writtenNumber <= writeNumber ? afterWrite : []),
      ];
      for (const [reason, count] of lost) addLoss(this.recovered, reason, count ?? undefined);
      this.lastWriteNumber = Math.max(writeNumber, writtenNumber);
      this.holdsCounts = inWrite.length + afterWrite.length > 0;
      this.#saved = bytes;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return;
      report(`cannot read ${this.#path} (${messageOf(error)}); what the last run lost, if anything, is uncounted`);
    }
  }
}

function encode({ writeNumber, inWrite, afterWrite }: Unwritten): Buffer {
  const lists = [new Map(inWrite), new Map(afterWrite)];
  const json = (): string => JSON.stringify([writeNumber, ...lists.map((counts) => [...counts])]);
  for (let keptReasons = 64; Buffer.byteLength(json()) > fileBytes - checksumBytes; keptReasons >>= 1) {
    for (const counts of lists) mergeReasons(counts, keptReasons);
  }
  const bytes = Buffer.alloc(fileBytes, ' ');
  bytes.write(json(), checksumBytes);
  bytes.writeUInt32LE(crc32(bytes.subarray(checksumBytes)));
  return bytes;
}

function mergeReasons(counts: LossCounts, keptReasons: number): void {
  for (const [reason, count] of [...counts].slice(keptReasons)) {
    if (reason === otherReasons) continue;
    counts.delete(reason);
    addLoss(counts, otherReasons, count);
  }
}
