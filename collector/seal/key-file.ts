import { dirname } from 'node:path';
import sodium from 'sodium-native';
import { sameBytes } from '../../lib/base/bytes.ts';
import { codeOf } from '../../lib/base/error.ts';
import { type Disk, withFile } from '../../lib/os/disk.ts';

/** Each slot has a disk sector to itself, so that a torn write of one cannot harm the other. */
const slotBytes = 4096;
const slots = [0, 1] as const;
type Slot = (typeof slots)[number];

/** A one-time Ed25519 key. Its secret lives in memory that can be wiped, and in one slot of the key file. */
export class SealKey {
  readonly publicKey = Buffer.alloc(sodium.crypto_sign_PUBLICKEYBYTES);
  readonly slot: Slot;
  readonly #secret = sodium.sodium_malloc(sodium.crypto_sign_SECRETKEYBYTES);

  constructor(slot: Slot, seed: Buffer) {
    this.slot = slot;
    sodium.crypto_sign_seed_keypair(this.publicKey, this.#secret, seed);
  }

  sign(message: Buffer): Buffer {
    const signature = Buffer.alloc(sodium.crypto_sign_BYTES);
    sodium.crypto_sign_detached(signature, message, this.#secret);
    return signature;
  }

  wipe(): void {
    sodium.sodium_memzero(this.#secret);
  }
}

/** Two slots, overwritten in place: a file that is replaced would leave the old key in freed blocks. */
export class KeyFile {
  readonly path: string;
  readonly #disk: Disk;

  constructor(disk: Disk, path: string) {
    this.#disk = disk;
    this.path = path;
  }

  /** Finds the key that the newest seal names, and erases whatever a crash left beside it. */
  async load(publicKey: Uint8Array): Promise<SealKey | undefined> {
    for (const slot of slots) {
      const key = await this.#read(slot);
      if (key && sameBytes(key.publicKey, publicKey)) {
        await this.eraseOther(key);
        return key;
      }
      key?.wipe();
    }
    return undefined;
  }

  /** Unlike `load`, this changes nothing. */
  async holds(publicKey: Uint8Array): Promise<boolean> {
    const keys = await Promise.all(slots.map((slot) => this.#read(slot)));
    for (const key of keys) key?.wipe();
    return keys.some((key) => key && sameBytes(key.publicKey, publicKey));
  }

  /** Makes a random key durable in the slot that `current` does not use. */
  async create(current: SealKey | undefined): Promise<SealKey> {
    if (!current) await this.#makeEmpty();
    const seed = sodium.sodium_malloc(sodium.crypto_sign_SEEDBYTES);
    try {
      sodium.randombytes_buf(seed);
      const slot = current ? otherSlot(current) : 0;
      await this.#write(slot, seed);
      return new SealKey(slot, seed);
    } finally {
      sodium.sodium_memzero(seed);
    }
  }

  eraseOther(keep: SealKey): Promise<void> {
    return this.#write(otherSlot(keep), Buffer.alloc(sodium.crypto_sign_SEEDBYTES));
  }

  async #read(slot: Slot): Promise<SealKey | undefined> {
    const seed = await withFile(this.#disk.open(this.path, 'read'), (file) =>
      file.read(slot * slotBytes, sodium.crypto_sign_SEEDBYTES),
    ).catch(ignoreMissing);
    const key = seed?.length === sodium.crypto_sign_SEEDBYTES ? new SealKey(slot, seed) : undefined;
    seed?.fill(0);
    return key;
  }

  #write(slot: Slot, content: Buffer): Promise<void> {
    return withFile(this.#disk.open(this.path, 'update'), async (file) => {
      await file.write(slot * slotBytes, content);
      await file.sync();
    });
  }

  /** Both slots get their blocks now, so that a full disk cannot stop a later write. */
  async #makeEmpty(): Promise<void> {
    const existing = await this.#disk.open(this.path, 'update').catch(ignoreMissing);
    await withFile(existing ? Promise.resolve(existing) : this.#disk.open(this.path, 'create'), async (file) => {
      await file.write(0, Buffer.alloc(slots.length * slotBytes));
      await file.sync();
    });
    await this.#disk.syncFolder(dirname(this.path));
  }
}

function otherSlot({ slot }: SealKey): Slot {
  return slot === 0 ? 1 : 0;
}

function ignoreMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
  return undefined;
}
