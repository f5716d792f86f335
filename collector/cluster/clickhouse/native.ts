import type { Bytes } from '../../../lib/base/bytes.ts';
import { ByteWriter } from '../../../lib/base/varint.ts';
import { encodeUint64s } from '../../../lib/formats/uint64.ts';

// Inserts go in ClickHouse's Native format. It is in columns, so an upload that is cut short inserts no row at all.

export interface Column {
  readonly type: 'UInt8' | 'UInt64' | 'String' | 'Array(String)';
  readonly data: readonly Uint8Array[];
}

export interface NativeBlock {
  readonly rowCount: number;
  readonly columns: Readonly<Record<string, Column>>;
}

export function encodeNative({ rowCount, columns }: NativeBlock): Uint8Array[] {
  const header = new ByteWriter();
  header.unsigned(Object.keys(columns).length);
  header.unsigned(rowCount);
  const parts = Object.entries(columns).flatMap(([name, { type, data }]) => {
    const label = new ByteWriter();
    label.sized(name);
    label.sized(type);
    return [label.view(), ...data];
  });
  return [header.view(), ...parts].filter(({ length }) => length > 0);
}

export function numberColumn(values: readonly number[]): Column {
  return { type: 'UInt64', data: [encodeUint64s(values)] };
}

function stringColumn(values: readonly (Bytes | Uint8Array)[]): Column {
  const writer = new ByteWriter();
  for (const value of values) writer.sized(typeof value === 'string' ? value : Buffer.from(value).toString('latin1'));
  return { type: 'String', data: [writer.view()] };
}

/** For small tables. There must be a row, and all rows must have the first one's shape. */
export function blockOf(rows: readonly Readonly<Record<string, number | Bytes | Uint8Array>>[]): NativeBlock {
  const columns = Object.entries(rows[0]!).map(([name, sample]): [string, Column] => {
    const values = rows.map((row) => row[name]);
    return [name, typeof sample === 'number' ? numberColumn(values as number[]) : stringColumn(values as Bytes[])];
  });
  return { rowCount: rows.length, columns: Object.fromEntries(columns) };
}
