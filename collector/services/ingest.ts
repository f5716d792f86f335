import type { MessageInitShape } from '@bufbuild/protobuf';
import { maxMessageBytes } from '../../lib/base/limits.ts';
import { Condition } from '../../lib/base/waiting.ts';
import { IngestService, type WriteRequest, type WriteResponseSchema } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import type { Journal } from '../journal.ts';
import type { Sealer } from '../seal/sealer.ts';
import { checkBatch } from './batch-check.ts';
import { ingestLimits } from './limits.ts';
import { RateLimiter, SharedBudget } from './quotas.ts';
import { type CallContext, duplex, type Route, writers } from './route.ts';

/** The memory of the objects that one field of a plain entry decodes to. */
const plainFieldBytes = 200;

type Response = MessageInitShape<typeof WriteResponseSchema>;

interface Unanswered {
  readonly bytes: number;
  readonly stored: Promise<Response>;
}

export interface IngestTotals {
  /** The write streams that are open now. */
  writers: number;
  refusedFrames: number;
  readonly onBatch: (sender: string, entryCount: number) => void;
}

export function ingestRoutes(journal: Journal, sealer: Sealer, totals: IngestTotals, limits = ingestLimits): Route[] {
  const budget = new SharedBudget(limits.uncommittedBytes);
  const rateLimiter = new RateLimiter(limits.rate);

  async function* write(
    requests: AsyncIterable<WriteRequest>,
    { caller, signal }: CallContext,
  ): AsyncGenerator<Response> {
    const append = journal.appender();
    const changed = new Condition();
    const unanswered: Unanswered[] = [];
    let unansweredBytes = 0;
    let isReading = true;
    totals.writers++;
    signal.addEventListener('abort', () => totals.writers--);

    const read = async (): Promise<void> => {
      for await (const request of requests) {
        const bytes = limits.batchOverheadBytes + heldBytes(request);
        await rateLimiter.wait(caller.name, bytes, signal);
        const release = await budget.take(caller.name, bytes);
        if (signal.aborted) return release();
        const checked = checkBatch(request, caller);
        const { streamId, number } = request;
        const stored = checked.then(({ batch, refusal }) => append(batch).then(() => ({ streamId, number, refusal })));
        stored.then(release, release);
        unanswered.push({ bytes, stored });
        unansweredBytes += bytes;
        changed.notify();
        // Batches reach the journal in order because the next is not begun before this one is handed over.
        const { batch, refusal } = await checked;
        if (refusal) totals.refusedFrames++;
        totals.onBatch(caller.name, refusal ? 0 : (batch.received?.frame.entryCount ?? 0));
        if (!(await changed.until(() => unansweredBytes < limits.uncommittedBytes.each, signal))) return;
      }
    };
    const reading = read().finally(() => {
      isReading = false;
      changed.notify();
    });
    reading.catch(() => undefined);

    while (await changed.until(() => unanswered.length > 0 || !isReading, signal)) {
      const next = unanswered.shift();
      if (!next) return await reading;
      yield { ...(await next.stored), seal: sealer.published.seal };
      unansweredBytes -= next.bytes;
      changed.notify();
    }
  }

  return [{ ...duplex(IngestService.method.write, writers, write), requests: limits.requests }];
}

/** The memory that a batch holds. Its stream id is a view, which keeps the whole received message alive. */
function heldBytes({ streamId, batch }: WriteRequest): number {
  const statedBytes = batch.case === 'frame' ? Math.min(batch.value.rawBytes, maxMessageBytes) : 0;
  const entries = batch.case === 'entries' ? batch.value.entries : [];
  const objectBytes = entries.reduce((sum, { fields }) => sum + (1 + fields.length) * plainFieldBytes, 0);
  return Math.max(statedBytes, streamId.buffer.byteLength) + objectBytes;
}
