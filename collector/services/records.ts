import type { MessageInitShape } from '@bufbuild/protobuf';
import { bytesFromBuffer } from '../../lib/base/bytes.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { pause, raceAbort, Serial, within } from '../../lib/base/waiting.ts';
import type { KeyRange, StoreRecord } from '../../lib/store/record-pages.ts';
import {
  RecordService,
  type ReadRecordsRequest,
  type ReadRecordsResponseSchema,
  type SequenceRange,
} from '../../proto/gen/waxlog/v1/records_pb.ts';
import type { Cluster } from '../cluster/cluster.ts';
import { ClusterRecords } from '../cluster/verifier-view.ts';
import type { Sealer } from '../seal/sealer.ts';
import type { Store } from '../store/store.ts';
import { openVerifierView } from '../store/verifier-view.ts';
import { type CallContext, duplex, readers, type Route } from './route.ts';

/** Each audit's nonce adds a seal, and seals are kept for ever, so audits may not begin faster than this. */
const minChallengeGapMs = 1000;
/** Each audit holds the store's files open, which keeps vacuumed and packed blocks on the disk. */
const maxAudits = 8;
const maxIdleMs = 300_000;
const minNonceBytes = 16;
const maxNonceBytes = 64;

type Response = MessageInitShape<typeof ReadRecordsResponseSchema>;

/** One unchanging state of the journal, from the moment that the nonce was sealed. */
interface View {
  readonly opening: Response;
  page(range: KeyRange, journalId: Uint8Array): Promise<StoreRecord[]>;
  rows?(range: SequenceRange, journalId: Uint8Array): Promise<Response>;
  close?(): Promise<void>;
}

export function recordRoutes(store: Store, sealer: Sealer, cluster?: Cluster): Route[] {
  const challenges = new Serial();
  let nextChallengeAtMs = 0;
  let auditCount = 0;

  async function viewStore(nonce: Uint8Array): Promise<View> {
    const { sealFailure, keyIsMissing, ...audit } = await openVerifierView(store, sealer, nonce);
    return { opening: { sealFailure, keyIsMissing }, ...audit };
  }

  async function* audit(stream: AsyncIterable<ReadRecordsRequest>, context: CallContext): AsyncGenerator<Response> {
    const { caller, signal } = context;
    const requests = stream[Symbol.asyncIterator]();
    const first = (await nextRequest(requests, signal))?.kind;
    if (first?.case !== 'nonce' || first.value.length < minNonceBytes || first.value.length > maxNonceBytes) {
      throw new WaxlogError('invalid', `an audit begins with a nonce of ${minNonceBytes} to ${maxNonceBytes} bytes`);
    }
    await challenges.run(async () => {
      await pause(Math.max(0, nextChallengeAtMs - performance.now()), signal);
      signal.throwIfAborted();
      nextChallengeAtMs = performance.now() + minChallengeGapMs;
    });
    const view: View = await (cluster ? ClusterRecords.open(cluster, first.value, signal) : viewStore(first.value));
    try {
      yield view.opening;
      for (let request; (request = await nextRequest(requests, signal));) {
        const { kind, withAccess, journalId } = request;
        if (withAccess && caller.role !== 'admin') {
          throw new WaxlogError('denied', 'only an admin may read tokens and members; log in with an admin token');
        }
        if (!cluster && journalId.length > 0) throw new WaxlogError('invalid', 'only a cluster has chains to name');
        if (kind.case === 'rows' && view.rows) yield await view.rows(kind.value, journalId);
        else if (kind.case !== 'range') throw new WaxlogError('invalid', 'after the nonce, each request needs a range');
        else {
          const range = {
            from: bytesFromBuffer(kind.value.from),
            before: bytesFromBuffer(kind.value.before),
            withAccess,
          };
          const page = await view.page(range, journalId);
          yield { records: page.map(({ key, value }) => ({ key: Buffer.from(key, 'latin1'), value })) };
        }
      }
    } finally {
      await view.close?.();
    }
  }

  async function* auditWithinLimit(
    stream: AsyncIterable<ReadRecordsRequest>,
    context: CallContext,
  ): AsyncGenerator<Response> {
    if (auditCount >= maxAudits) throw new WaxlogError('limit', `${maxAudits} audits are running; try again later`);
    auditCount++;
    try {
      yield* audit(stream, context);
    } finally {
      auditCount--;
    }
  }

  return [duplex(RecordService.method.readRecords, readers, auditWithinLimit)];
}

async function nextRequest(
  requests: AsyncIterator<ReadRecordsRequest, unknown>,
  signal: AbortSignal,
): Promise<ReadRecordsRequest | undefined> {
  const idle = `the audit asked for nothing in ${maxIdleMs / 1000} s; run it again`;
  const next = await within(maxIdleMs, raceAbort(requests.next(), signal), () => new WaxlogError('limit', idle));
  return next.done ? undefined : next.value;
}
