import { join } from 'node:path';
import { type Disk, readTextFile, replaceFile } from '../../platform/disk.ts';
import { Serial } from '../../platform/waiting.ts';
import { toHex } from '../../proto/bytes.ts';
import { messageOf, WaxlogError } from '../../proto/error.ts';
import { sha256 } from '../../proto/seal/merkle.ts';

/**
 * The keys that are refused for ever: a line for each, with the key's SHA-256, the time and the member's name.
 * The file lies beside the authority, so that restoring an older store lets nobody back in.
 */
export class Revocations {
  readonly #disk: Disk;
  readonly #path: string;
  readonly #lines: Map<string, string>;
  readonly #unsaved = new Set<string>();
  readonly #writes = new Serial();

  static async open(disk: Disk, keysFolder: string): Promise<Revocations> {
    const path = join(keysFolder, 'revoked');
    const lines = ((await readTextFile(disk, path)) ?? '').split('\n');
    const odd = lines.findIndex((line) => !/^([\da-f]{64}(\s|$)|\s*$)/.test(line));
    if (odd >= 0)
      throw new WaxlogError('corrupt', `line ${odd + 1} of ${path} is damaged; mend it, or restore the file`);
    return new Revocations(
      disk,
      path,
      new Map(lines.flatMap((line) => (line.trim() ? [[line.slice(0, 64), line]] : []))),
    );
  }

  private constructor(disk: Disk, path: string, lines: Map<string, string>) {
    this.#disk = disk;
    this.#path = path;
    this.#lines = lines;
  }

  has(publicKey: Uint8Array): boolean {
    return this.#lines.size > 0 && this.#lines.has(hashOf(publicKey));
  }

  isSaved(publicKey: Uint8Array): boolean {
    return this.has(publicKey) && !this.#unsaved.has(hashOf(publicKey));
  }

  /** It holds from the moment of the call, even on a disk that then fails. */
  add(publicKey: Uint8Array, name: string): Promise<void> {
    const hash = hashOf(publicKey);
    this.#lines.set(hash, `${hash} ${new Date().toISOString()} ${name}`);
    this.#unsaved.add(hash);
    return this.#writes.run(async () => {
      await replaceFile(this.#disk, this.#path, `${[...this.#lines.values()].join('\n')}\n`).catch((error) => {
        const cause = `${name} is cut off only until the collector restarts (${messageOf(error)})`;
        throw new WaxlogError('unavailable', `${cause}; mend the disk and revoke it again`);
      });
      this.#unsaved.delete(hash);
    });
  }
}

const hashOf = (publicKey: Uint8Array): string => toHex(sha256(publicKey));
