import { type Bytes, bytesFromBuffer, detachBytes, sliceBytes } from '../../../lib/base/bytes.ts';
import { maxStoredEntryFields } from '../../../lib/base/limits.ts';
import { ByteReader } from '../../../lib/base/varint.ts';
import { type Entry, type Field, internFieldName, isTimestamp, senderFieldName } from '../../../lib/formats/entry.ts';
import { decodeUint64 } from '../../../lib/formats/uint64.ts';
import { messageName } from '../../../lib/store/cluster-row.ts';
import { type Sql, sql } from '../clickhouse/sql.ts';

/** What both orders sort by. */
export interface Place {
  readonly realtimeUs: number;
  readonly arrivalUs: number;
  readonly chain: number;
  readonly sequence: number;
}

export interface Row extends Entry, Place {
  /** False for a row that was read only to show that its block is there. */
  isMatch: boolean;
  /** False if no collector can have written it. */
  readonly isSound: boolean;
  readonly bytes: number;
}

export function pageColumns(isMatch: Sql): Sql {
  return sql`realtime_us, arrival_us, chain, sequence, monotonic_us, toUInt8(materialize(${isMatch})), sender, message, fields`;
}

/** Leaves out a last row that is cut short. */
export function decodePage(body: Buffer, isCut: boolean): Row[] {
  const reader = new ByteReader(body, 'answer from ClickHouse');
  const text = bytesFromBuffer(body);
  const readText = (): Bytes => sliceBytes(text, reader.skip(reader.unsigned()), reader.offset);
  const readNumber = (): number => decodeUint64(body, reader.skip(8));
  const rows: Row[] = [];
  const known = new Map<string, Field | undefined>();
  const fieldOf = (item: Bytes): Field | undefined => known.get(item) ?? known.set(item, parseItem(item)).get(item);
  try {
    while (reader.remaining > 0) {
      const start = reader.offset;
      const realtimeUs = readNumber();
      const arrivalUs = readNumber();
      const chain = readNumber();
      const sequence = readNumber();
      const monotonicUs = readNumber();
      const isMatch = body[reader.skip(1)] !== 0;
      const sender = readText();
      const message = readText();
      const fields: Field[] = [];
      let isSound = isTimestamp(realtimeUs) && isTimestamp(monotonicUs);
      for (let left = reader.unsigned(); left > 0; left--) {
        const item = readText();
        const field = item === messageName ? { name: messageName, value: message } : fieldOf(item);
        if (field && fields.length < maxStoredEntryFields) fields.push(field);
        else isSound = false;
      }
      fields.push(fieldOf(`${senderFieldName}=${sender}` as Bytes)!);
      rows.push({
        realtimeUs,
        arrivalUs,
        chain,
        sequence,
        monotonicUs,
        fields,
        isMatch,
        isSound,
        bytes: reader.offset - start,
      });
    }
  } catch (error) {
    if (!isCut || rows.length === 0) throw error;
  }
  return rows;
}

function parseItem(item: Bytes): Field | undefined {
  const at = item.indexOf('=');
  const name = at < 0 ? undefined : internFieldName(detachBytes(sliceBytes(item, 0, at)));
  return name === undefined ? undefined : { name, value: sliceBytes(item, at + 1) };
}
