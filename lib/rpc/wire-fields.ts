import { type Bytes, bytesFromBuffer, bytesFromText, bytesToText } from '../base/bytes.ts';
import { ByteReader, ByteWriter } from '../base/varint.ts';

// Protobuf without descriptors, for messages of varints and length-delimited fields. Only a query uses it: building
// protobuf-es's descriptors takes a third of Node's start-up, and its writer copies a nested frame four times.

const varint = 0;
const fixed64 = 1;
const delimited = 2;
const fixed32 = 5;

/** A nested message is given as its encoding. An undefined value is left out. */
export type WireField = readonly [number: number, value: number | boolean | Bytes | undefined];

export function encodeFields(fields: Iterable<WireField>): Bytes {
  const writer = new ByteWriter();
  for (const [number, value] of fields) {
    if (value === undefined) continue;
    writer.unsigned((number << 3) | (typeof value === 'string' ? delimited : varint));
    if (typeof value === 'string') writer.sized(value);
    else writer.unsigned(Math.min(Math.max(Number(value), 0), Number.MAX_SAFE_INTEGER));
  }
  return bytesFromBuffer(writer.view());
}

/** A message whose last field is given in pieces, which are not copied. */
export function encodeAround(
  fields: Iterable<WireField>,
  lastNumber: number,
  last: readonly Uint8Array[],
): Uint8Array[] {
  const writer = new ByteWriter();
  writer.bytes(encodeFields(fields));
  writer.unsigned((lastNumber << 3) | delimited);
  writer.unsigned(last.reduce((sum, { length }) => sum + length, 0));
  return [writer.view(), ...last];
}

export function textValue(text: string | undefined): Bytes | undefined {
  return text === undefined ? undefined : bytesFromText(text);
}

/** A decoded message. Fields that a later release adds are passed over. */
export class WireMessage {
  readonly #numbers: number[] = [];
  readonly #parts: Uint8Array[][] = [];

  constructor(message: Uint8Array) {
    for (const reader = new ByteReader(message, 'answer'); reader.remaining > 0;) {
      const tag = reader.unsigned();
      const number = tag >>> 3;
      const kind = tag & 7;
      if (kind === varint) this.#numbers[number] = reader.unsigned();
      else if (kind === fixed64 || kind === fixed32) reader.skip(kind === fixed64 ? 8 : 4);
      else (this.#parts[number] ??= []).push(message.subarray(reader.skip(reader.unsigned()), reader.offset));
    }
  }

  number(field: number): number {
    return this.#numbers[field] ?? 0;
  }

  all(field: number): readonly Uint8Array[] {
    return this.#parts[field] ?? [];
  }

  data(field: number): Uint8Array {
    return this.all(field).at(-1) ?? new Uint8Array();
  }

  bytes(field: number): Bytes {
    return bytesFromBuffer(this.data(field));
  }

  /** Undefined if the field is absent. */
  text(field: number): string | undefined {
    return this.all(field).length === 0 ? undefined : bytesToText(this.bytes(field));
  }

  messages(field: number): WireMessage[] {
    return this.all(field).map((part) => new WireMessage(part));
  }
}
