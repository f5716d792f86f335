import { Buffer } from 'node:buffer';
import { crc32 } from 'node:zlib';
import {
  create,
  type DescMessage,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from '@bufbuild/protobuf';
import { SealSchema } from '../../proto/gen/waxlog/v1/seal_pb.ts';
import { toHex, viewAsBuffer } from '../base/bytes.ts';
import { WaxlogError } from '../base/error.ts';
import { type OpenedSeal, openSeal } from '../seal/seal.ts';

export const storeVersion = 1;

/** The kinds of record whose keys end in a number. A block's records take its last entry's. */
export type NumberedKind =
  'block' | 'head' | 'summary' | 'errors' | 'seal' | 'segment' | `cluster/${string}` | 'access/notice';

export const formatKey = 'format';
export const treeKey = 'tree';
export const chainKey = 'chain';
/** A store that has this record is one collector's buffer, and the rest of its journal is in ClickHouse. */
export const clusterKey = 'cluster/state';

export function numberedKey(kind: NumberedKind, number: number | bigint): string {
  return `${kind}/${number.toString(16).padStart(16, '0')}`;
}

export function streamKey(sender: string, streamId: Uint8Array): string {
  return `stream/${sender}/${toHex(streamId)}`;
}

/** Every key that starts with `kind/`. The character after the slash is 0. */
export function keyRange(kind: string): { gt: string; lt: string } {
  return { gt: `${kind}/`, lt: `${kind}0` };
}

/** A protobuf message and its CRC-32, because LevelDB does not check its own sums when it reads. */
export function encodeRecord<Desc extends DescMessage>(schema: Desc, init: MessageInitShape<Desc>): Buffer {
  const message = toBinary(schema, create(schema, init));
  const record = Buffer.concat([message], message.length + 4);
  record.writeUInt32LE(crc32(message), message.length);
  return record;
}

export function passesChecksum(record: Uint8Array): boolean {
  return record.length >= 4 && crc32(record.subarray(0, -4)) === viewAsBuffer(record).readUInt32LE(record.length - 4);
}

/** The encoded message of a record whose checksum holds. */
export function checkedMessage(schema: DescMessage, record: Uint8Array): Uint8Array {
  if (passesChecksum(record)) return record.subarray(0, -4);
  throw new WaxlogError('corrupt', `a ${schema.name} record fails its checksum`);
}

export function decodeRecord<Desc extends DescMessage>(schema: Desc, record: Uint8Array): MessageShape<Desc> {
  const message = checkedMessage(schema, record);
  try {
    return fromBinary(schema, message);
  } catch (cause) {
    throw new WaxlogError('corrupt', `a ${schema.name} record cannot be decoded`, { cause });
  }
}

export function decodeIfSound<Desc extends DescMessage>(schema: Desc, record?: Buffer): MessageShape<Desc> | undefined {
  try {
    return record && decodeRecord(schema, record);
  } catch {
    return undefined;
  }
}

/** Undefined if the record is missing or damaged. */
export function openSealIfSound(record: Buffer | undefined): OpenedSeal | undefined {
  try {
    return record && openSeal(decodeRecord(SealSchema, record));
  } catch {
    return undefined;
  }
}
