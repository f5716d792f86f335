import type { MessageInitShape } from '@bufbuild/protobuf';
import { pause, raceAbort, Serial, within } from '../../platform/waiting.ts';
import { bytesFromBuffer } from '../../proto/bytes.ts';
import { messageOf, WaxlogError } from '../../proto/error.ts';
import {
  AuditService,
  type ReadRecordsRequest,
  type ReadRecordsResponseSchema,
} from '../../proto/gen/waxlog/v1/store_pb.ts';
import type { Sealer } from '../seal/sealer.ts';
import { readPage } from '../store/record-pages.ts';
import type { Store } from '../store/store.ts';
import { type CallContext, duplex, readers, type Route } from './routes.ts';

/** Seals are kept for ever, so a reader may not add them faster than this. */
const minChallengeGapMs = 1000;
/** Each audit holds a snapshot, which keeps vacuumed and packed blocks on the disk. */
const maxAudits = 8;
const maxIdleMs = 300_000;
const [minNonceBytes, maxNonceBytes] = [16, 64];

type Response = MessageInitShape<typeof ReadRecordsResponseSchema>;

export function auditRoutes(store: Store, sealer: Sealer): Route[] {
  const challenges = new Serial();
  let nextChallengeAtMs = 0;
  let auditCount = 0;

  /** A store that cannot be sealed is still shown: that is when an auditor most needs to see it. */
  function challenge(nonce: Uint8Array, signal: AbortSignal): Promise<Response> {
    return challenges.run(async () => {
      await pause(Math.max(0, nextChallengeAtMs - performance.now()), signal);
      signal.throwIfAborted();
      nextChallengeAtMs = performance.now() + minChallengeGapMs;
      return sealer.seal([{ case: 'challenge', value: { nonce } }]).then(
        () => ({}),
        (error) => ({ sealFailure: messageOf(error), keyIsMissing: sealer.alarm !== undefined }),
      );
    });
  }

  async function* audit(stream: AsyncIterable<ReadRecordsRequest>, context: CallContext): AsyncGenerator<Response> {
    const { caller, signal } = context;
    const requests = stream[Symbol.asyncIterator]();
    const first = (await nextRequest(requests, signal))?.kind;
    if (first?.case !== 'nonce' || first.value.length < minNonceBytes || first.value.length > maxNonceBytes) {
      throw new WaxlogError('invalid', `an audit begins with a nonce of ${minNonceBytes} to ${maxNonceBytes} bytes`);
    }
    const answer = await challenge(first.value, signal);
    const { database } = store;
    const snapshot = database.snapshot();
    try {
      yield answer;
      for (let request; (request = await nextRequest(requests, signal));) {
        const { kind, withAccess } = request;
        if (withAccess && caller.role !== 'admin') {
          throw new WaxlogError('denied', 'only an admin may read tokens and members; log in with an admin token');
        }
        if (kind.case !== 'range') throw new WaxlogError('invalid', 'after the nonce, each request needs a range');
        const range = {
          from: bytesFromBuffer(kind.value.from),
          before: bytesFromBuffer(kind.value.before),
          withAccess,
        };
        const page = await readPage(database, range, snapshot);
        yield { records: page.map(({ key, value }) => ({ key: Buffer.from(key, 'latin1'), value })) };
      }
    } finally {
      await snapshot.close();
    }
  }

  async function* admit(stream: AsyncIterable<ReadRecordsRequest>, context: CallContext): AsyncGenerator<Response> {
    if (auditCount >= maxAudits) throw new WaxlogError('limit', `${maxAudits} audits are running; try again later`);
    auditCount++;
    try {
      yield* audit(stream, context);
    } finally {
      auditCount--;
    }
  }

  return [duplex(AuditService.method.readRecords, readers, admit)];
}

async function nextRequest(
  requests: AsyncIterator<ReadRecordsRequest, unknown>,
  signal: AbortSignal,
): Promise<ReadRecordsRequest | undefined> {
  const idle = `the audit asked for nothing in ${maxIdleMs / 1000} s; run it again`;
  const next = await within(maxIdleMs, raceAbort(requests.next(), signal), () => new WaxlogError('limit', idle));
  return next.done ? undefined : next.value;
}
