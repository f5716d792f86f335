import { BlockSummarySchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { type Bytes, bytesFromBuffer, emptyBytes } from '../base/bytes.ts';
import { WaxlogError } from '../base/error.ts';
import { ByteReader } from '../base/varint.ts';
import type { Boot } from '../query/query.ts';
import { checkedMessage } from './records.ts';
import { bootFieldNames, summaryVersion } from './summary.ts';
import { textFilterMayHold } from './text-filter.ts';
import { valueFilterMayHold, valueHash } from './value-filter.ts';

const fieldNumbers = { version: 1, fields: 2, valueFilter: 3, textFilter: 4, boots: 5 };

/**
 * A BlockSummary record, read in place. A query asks one or two things of every block's summary, and decoding
 * all of each with protobuf-es takes far longer.
 */
export class Summary {
  readonly byteLength: number;
  readonly #message: Uint8Array;
  /** Each name's encoded FieldSummary. */
  readonly #fields = new Map<string, Uint8Array>();
  #valueFilter: Uint8Array = new Uint8Array();
  #textFilter: Uint8Array = new Uint8Array();
  #bootsStart: number;

  constructor(record: Uint8Array) {
    const message = (this.#message = checkedMessage(BlockSummarySchema, record));
    let version = 0;
    this.byteLength = record.length;
    this.#bootsStart = message.length;
    for (const reader = new ByteReader(message, 'summary'); reader.remaining > 0;) {
      const start = reader.offset;
      const number = reader.unsigned() >> 3;
      if (number === fieldNumbers.boots) {
        this.#bootsStart = start;
        break;
      }
      if (number === fieldNumbers.version) version = reader.unsigned();
      else this.#take(number, message.subarray(reader.skip(reader.unsigned()), reader.offset));
    }
    if (version !== summaryVersion) throw new WaxlogError('corrupt', `a summary has the unknown version ${version}`);
  }

  fieldNames(): string[] {
    return [...this.#fields.keys()];
  }

  /** Every value of a field in the block, or undefined if the summary does not list them. */
  values(name: string): Bytes[] | undefined {
    const field = this.#fields.get(name);
    if (!field) return [];
    const reader = new ByteReader(field, 'summary');
    const text = bytesFromBuffer(field);
    const values: Bytes[] = [];
    while (reader.remaining > 0) {
      reader.unsigned();
      values.push(text.slice(reader.skip(reader.unsigned()), reader.offset) as Bytes);
    }
    return values.length > 1 ? values.slice(1) : undefined;
  }

  /** False only if no entry of the block has the field with one of the values. */
  mayHoldValue(name: string, values: ReadonlySet<Bytes>): boolean {
    const listed = this.values(name);
    if (listed) return listed.some((value) => values.has(value));
    if (name === 'MESSAGE') return [...values].some((value) => this.mayHoldText(value));
    return [...values].some((value) => valueFilterMayHold(this.#valueFilter, valueHash(name, value)));
  }

  /** False only if no message holds `literal`, whatever its ASCII case. */
  mayHoldText(literal: Bytes): boolean {
    return textFilterMayHold(this.#textFilter, literal);
  }

  /** The block's boots, or undefined if the summary does not list them. */
  boots(): Boot[] | undefined {
    const [bootIds, machineIds, hostnames] = bootFieldNames.map((name) => this.values(name));
    if (!bootIds || !machineIds || !hostnames) return undefined;
    const reader = new ByteReader(this.#message.subarray(this.#bootsStart), 'summary');
    const boots: Boot[] = [];
    for (let firstUs = 0; reader.remaining > 0;) {
      const [, bootId = 0, machineId = 0, hostname = 0, firstDeltaUs = 0, lengthUs = 0] = readNumbers(reader);
      boots.push({
        bootId: bootIds[bootId] ?? emptyBytes,
        machineId: machineId === 0 ? emptyBytes : machineIds[machineId - 1]!,
        hostname: hostname === 0 ? emptyBytes : hostnames[hostname - 1]!,
        firstUs: (firstUs += firstDeltaUs),
        lastUs: firstUs + lengthUs,
      });
    }
    return boots;
  }

  #take(number: number, bytes: Uint8Array): void {
    if (number === fieldNumbers.valueFilter) this.#valueFilter = bytes;
    if (number === fieldNumbers.textFilter) this.#textFilter = bytes;
    // The name comes first, after a tag and a length of one byte each.
    if (number === fieldNumbers.fields) this.#fields.set(bytesFromBuffer(bytes, 2, 2 + bytes[1]!), bytes);
  }
}

/** Reads an embedded message of nothing but varints, as an array by field number. */
function readNumbers(reader: ByteReader): (number | undefined)[] {
  const numbers = [0, 0, 0, 0, 0, 0];
  reader.unsigned();
  for (const length = reader.unsigned(), end = reader.offset + length; reader.offset < end;) {
    numbers[reader.unsigned() >> 3] = reader.unsigned();
  }
  return numbers;
}
