import { randomBytes } from 'node:crypto';
import type { MessageInitShape } from '@bufbuild/protobuf';
import {
  type ReadRecordsRequestSchema,
  type ReadRecordsResponse,
  RecordService,
} from '../../proto/gen/waxlog/v1/records_pb.ts';
import { bytesFromBuffer, viewAsBuffer } from '../base/bytes.ts';
import { toBigInts } from '../base/numbers.ts';
import { within } from '../base/waiting.ts';
import type { Connection } from '../rpc/grpc/connection.ts';
import { unreachable } from '../rpc/grpc/status.ts';
import type { StoreRecord } from '../store/record-pages.ts';
import type { ClusterSource, RecordSource } from './records.ts';

const nonceBytes = 32;
/** Time for a largest block on a slow link, and for a cluster to count its rows. */
const answerTimeoutMs = 600_000;

/** Challenges a collector, and reads its store from then on. Closing the source closes the connection. */
export async function openCollectorSource(connection: Connection): Promise<RecordSource> {
  const ended = new AbortController();
  const call = connection.duplex(RecordService.method.readRecords, ended.signal);
  const responses: AsyncIterator<ReadRecordsResponse, unknown> = call.responses[Symbol.asyncIterator]();
  const close = (): Promise<void> => Promise.resolve().then(() => (ended.abort(), connection.close()));
  let failure: Error | undefined;

  const ask = async (request: MessageInitShape<typeof ReadRecordsRequestSchema>): Promise<ReadRecordsResponse> => {
    if (failure) throw failure;
    call.send(request);
    const response = responses.next().catch((error: Error) => Promise.reject((failure ??= error)));
    const next = await within(answerTimeoutMs, response, () => unreachable(connection.address, 'no answer in time'));
    if (next.done) throw failure ?? unreachable(connection.address, 'it ended the audit');
    return next.value;
  };

  const nonce = randomBytes(nonceBytes);
  const opening = await ask({ kind: { case: 'nonce', value: nonce } }).catch(async (error: unknown) => {
    await close();
    throw error;
  });
  const recordsOf = ({ journalId, sealFailure, keyIsMissing }: Challenged): RecordSource => ({
    challenge: { nonce, sealFailure, keyIsMissing },
    async readPage({ from, before, withAccess }): Promise<StoreRecord[]> {
      const value = { from: Buffer.from(from, 'latin1'), before: Buffer.from(before, 'latin1') };
      const { records } = await ask({ kind: { case: 'range', value }, withAccess, journalId });
      return records.map((record) => ({ key: bytesFromBuffer(record.key), value: viewAsBuffer(record.value) }));
    },
    close,
  });
  const readRows: ClusterSource['readRows'] = ({ journalId }, first, last) =>
    ask({ kind: { case: 'rows', value: toBigInts({ first, last }) }, journalId });
  const { chains, repeats } = opening;
  return { ...recordsOf(opening), cluster: chains.length > 0 ? { chains, repeats, recordsOf, readRows } : undefined };
}

type Challenged = Pick<ReadRecordsResponse, 'sealFailure' | 'keyIsMissing'> & { readonly journalId?: Uint8Array };
