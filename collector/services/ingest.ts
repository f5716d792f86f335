import type { MessageInitShape } from '@bufbuild/protobuf';
import { Budget, Condition } from '../../platform/waiting.ts';
import { IngestService, type WriteRequest, type WriteResponseSchema } from '../../proto/gen/waxlog/v1/ingest_pb.ts';
import { kibibyte, mebibyte } from '../../proto/limits.ts';
import type { Journal } from '../journal.ts';
import type { Sealer } from '../seal/sealer.ts';
import { checkBatch } from './batch-check.ts';
import { type CallContext, duplex, type Route, writers } from './routes.ts';

/** Decompressed frames that await their commit: over all connections, and for one, so that it cannot starve the rest. */
const maxIngestBytes = 48 * mebibyte;
const maxConnectionBytes = 12 * mebibyte;
/** What a batch costs beyond its bytes. This also bounds how many are unanswered. */
const batchOverheadBytes = 16 * kibibyte;

type Response = MessageInitShape<typeof WriteResponseSchema>;

interface Unanswered {
  readonly bytes: number;
  readonly stored: Promise<Response>;
}

export interface IngestTotals {
  /** Those that are connected now. */
  writers: number;
  refusedFrames: number;
}

export function ingestRoutes(journal: Journal, sealer: Sealer, totals: IngestTotals): Route[] {
  const budget = new Budget(maxIngestBytes);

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
        const bytes = batchOverheadBytes + expandedBytes(request);
        const release = await budget.take(bytes);
        const checked = checkBatch(request, caller);
        const { streamId, number } = request;
        const stored = checked.then(({ batch, refusal }) => append(batch).then(() => ({ streamId, number, refusal })));
        stored.then(release, release);
        unanswered.push({ bytes, stored });
        unansweredBytes += bytes;
        changed.notify();
        // Batches reach the journal in order because the next is not begun before this one is handed over.
        if ((await checked).refusal) totals.refusedFrames++;
        if (!(await changed.until(() => unansweredBytes < maxConnectionBytes, signal))) return;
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

  return [duplex(IngestService.method.write, writers, write)];
}

function expandedBytes({ batch }: WriteRequest): number {
  if (batch.case === 'frame') return batch.value.rawBytes;
  const fields = batch.case === 'entries' ? batch.value.entries.flatMap((entry) => entry.fields) : [];
  return fields.reduce((sum, { name, value }) => sum + name.length + value.length, 0);
}
