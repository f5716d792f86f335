import type { DescMessage, MessageShape } from '@bufbuild/protobuf';
import { messageOf } from '../../lib/base/error.ts';
import { report } from '../../lib/os/report.ts';
import { decodeRecord, keyRange } from '../../lib/store/records.ts';
import type { Store } from '../store/store.ts';

/** The records under `kind/`, by the rest of their keys. Damage is reported, and costs only what it touches. */
export async function readRecords<Desc extends DescMessage>(
  store: Store,
  kind: string,
  schema: Desc,
): Promise<Map<string, MessageShape<Desc>>> {
  const records = new Map<string, MessageShape<Desc>>();
  const complain = (error: unknown): void => report(`cannot read all of ${kind} in the store: ${messageOf(error)}`);
  try {
    for await (const [key, value] of store.database.iterator(keyRange(kind))) {
      try {
        records.set(key.slice(kind.length + 1), decodeRecord(schema, value));
      } catch (error) {
        complain(error);
      }
    }
  } catch (error) {
    complain(error);
  }
  return records;
}
