import type { Buffer } from 'node:buffer';
import { bytesFromBuffer } from '../../base/bytes.ts';
import { codeOf } from '../../base/error.ts';
import { kibibyte, maxEntryBytes, maxFieldNameLength } from '../../base/limits.ts';
import { type Field, internFieldName } from '../entry.ts';
import { decompressLz4, decompressXz, decompressZstd } from './decompress.ts';
import { dataType, type JournalView, objectSize } from './objects.ts';

export type FieldFault = 'damaged' | 'oversized';
export type FieldResult = Field | FieldFault;

/** The limits of each of the cache's two generations. Most fields are short, and were in a recent entry too. */
const maxCachedFields = 4096;
const maxCachedValueBytes = kibibyte;

const equalsSign = 0x3d;
const decompressors = new Map<number, (data: Buffer, maxBytes: number) => Buffer | Promise<Buffer>>([
  [0, (data) => data],
  [1, decompressXz],
  [2, decompressLz4],
  [4, decompressZstd],
]);

/** Reads one file's data objects. Entries that share an object share its Field. */
export class FieldReader {
  /** By offset. A field that is still in use moves back to the newer half before the older is dropped. */
  #newer = new Map<number, Field>();
  #older = new Map<number, Field>();

  /** Only xz gives a promise, and awaiting every field would cost more than reading it. */
  read(view: JournalView, offset: number): FieldResult | Promise<FieldResult> {
    const recent = this.#newer.get(offset);
    if (recent) return recent;
    const aged = this.#older.get(offset);
    return aged ? this.#remember(aged, offset) : this.#load(view, offset);
  }

  #remember(field: Field, offset: number): Field {
    if (field.value.length > maxCachedValueBytes) return field;
    if (this.#newer.size >= maxCachedFields) {
      this.#older = this.#newer;
      this.#newer = new Map<number, Field>();
    }
    this.#newer.set(offset, field);
    return field;
  }

  #load(view: JournalView, offset: number): FieldResult | Promise<FieldResult> {
    const size = objectSize(view, offset, dataType);
    const payloadAt = view.header.compact ? 72 : 64;
    if (size <= payloadAt || offset + size > view.bytes.size) return 'damaged';
    if (size - payloadAt > maxEntryBytes) return 'oversized';
    const object = view.bytes.read(offset, size);
    const decompress = object.length === size && decompressors.get(object[1]!);
    if (!decompress) return 'damaged';
    try {
      const payload = decompress(object.subarray(payloadAt), maxEntryBytes);
      return payload instanceof Promise
        ? payload.then((whole) => this.#split(whole, offset), faultOf)
        : this.#split(payload, offset);
    } catch (error) {
      return faultOf(error);
    }
  }

  #split(payload: Buffer, offset: number): FieldResult {
    const equals = payload.indexOf(equalsSign);
    const name = equals > 0 && equals <= maxFieldNameLength && internFieldName(payload.toString('latin1', 0, equals));
    if (!name) return 'damaged';
    return this.#remember({ name, value: bytesFromBuffer(payload, equals + 1) }, offset);
  }
}

function faultOf(error: unknown): FieldFault {
  return codeOf(error) === 'limit' ? 'oversized' : 'damaged';
}
