import { join } from 'node:path';
import { toHex } from '../../lib/base/bytes.ts';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { Serial } from '../../lib/base/waiting.ts';
import { type Disk, replaceFile } from '../../lib/os/disk.ts';
import { report } from '../../lib/os/report.ts';
import { isMissingFile, readText } from '../../lib/os/text-file.ts';
import { sha256 } from '../../lib/seal/merkle.ts';
import { encodeRecord } from '../../lib/store/records.ts';
import { RevocationRecordSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { Store } from '../store/store.ts';
import { readRecords } from './records.ts';

const kind = 'access/revoked';
const hashDigits = 64;

/**
 * The keys that are refused for ever. Each is kept twice, and either copy is enough: in the store, for a restore on a
 * new machine, and in a file beside the authority, so that going back to an older store lets nobody in again.
 */
export class Revocations {
  readonly #store: Store;
  readonly #disk: Disk;
  readonly #path: string;
  /** By the key's hash. A line holds that hash, the time and the member's name. */
  readonly #lines = new Map<string, string>();
  readonly #unsaved = new Set<string>();
  readonly #fileWrites = new Serial();

  static async open(store: Store, disk: Disk, keysFolder: string): Promise<Revocations> {
    const revocations = new Revocations(store, disk, join(keysFolder, 'revoked'));
    await revocations.#load();
    return revocations;
  }

  private constructor(store: Store, disk: Disk, path: string) {
    this.#store = store;
    this.#disk = disk;
    this.#path = path;
  }

  has(publicKey: Uint8Array): boolean {
    return this.#lines.size > 0 && this.#lines.has(keyHashOf(publicKey));
  }

  isSaved(publicKey: Uint8Array): boolean {
    return this.has(publicKey) && !this.#unsaved.has(keyHashOf(publicKey));
  }

  get lines(): ReadonlyMap<string, string> {
    return this.#lines;
  }

  /** The revocation takes effect at once, even if saving it then fails. */
  add(line: string): void {
    this.#lines.set(line.slice(0, hashDigits), line);
    this.#unsaved.add(line.slice(0, hashDigits));
  }

  /** Saves all that were added. `name` is for the error. */
  async save(name: string): Promise<void> {
    const hashes = [...this.#unsaved];
    const saved = await Promise.all([this.#saveFile(), this.#saveRecords(hashes)]);
    if (saved.includes(true)) return hashes.forEach((hash) => this.#unsaved.delete(hash));
    const cause = `${name} is cut off only until the collector restarts, because its disk cannot be written`;
    throw new WaxlogError('unavailable', `${cause}; fix that and revoke it again`);
  }

  /** Reads the file and the store, and adds to each the revocations that only the other has. */
  async #load(): Promise<void> {
    for (const [index, line] of this.#readFile().split('\n').entries()) {
      if (/^[\da-f]{64}(\s|$)/.test(line)) this.#lines.set(line.slice(0, hashDigits), line);
      else if (line.trim() !== '') {
        throw new WaxlogError('corrupt', `line ${index + 1} of ${this.#path} is damaged; fix it or remove it`);
      }
    }
    const records = await readRecords(this.#store, kind, RevocationRecordSchema);
    const inFile = this.#lines.size;
    const notStored = [...this.#lines.keys()].filter((hash) => !records.has(hash));
    for (const [hash, { line }] of records) this.#lines.set(hash, line);
    if (this.#lines.size > inFile && (await this.#saveFile())) {
      report(`${this.#path} lacked ${this.#lines.size - inFile} of the store's revocations, and has them again`);
    }
    if (notStored.length > 0) await this.#saveRecords(notStored);
  }

  #readFile(): string {
    try {
      return readText(this.#path);
    } catch (error) {
      if (isMissingFile(error)) return '';
      throw new WaxlogError('corrupt', `cannot use ${this.#path}: ${messageOf(error)}`);
    }
  }

  #saveFile(): Promise<boolean> {
    const save = (): Promise<void> => replaceFile(this.#disk, this.#path, `${[...this.#lines.values()].join('\n')}\n`);
    return succeeds(this.#fileWrites.run(save), this.#path);
  }

  #saveRecords(hashes: readonly string[]): Promise<boolean> {
    const changes = hashes.map((hash) => ({
      key: `${kind}/${hash}`,
      value: encodeRecord(RevocationRecordSchema, { line: this.#lines.get(hash) }),
    }));
    return succeeds(
      this.#store.exclusive(() => this.#store.commit(changes)),
      'the store',
    );
  }
}

export const keyHashOf = (publicKey: Uint8Array): string => toHex(sha256(publicKey));

function succeeds(saving: Promise<void>, place: string): Promise<boolean> {
  return saving.then(
    () => true,
    (error) => (report(`a revocation is not in ${place}: ${messageOf(error)}`), false),
  );
}
