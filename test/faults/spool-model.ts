import { join } from 'node:path';
import { SpoolReader } from '../../agent/spool/reader.ts';
import { Spool } from '../../agent/spool/spool.ts';
import { advanceMark, decodeMark, sharedMark } from '../../collector/store/stream-marks.ts';
import { uncompressed } from '../../lib/formats/codec.ts';
import { fieldValue } from '../../lib/formats/entry.ts';
import { realDisk } from '../../lib/os/disk.ts';

/** Each commit is one frame, whose payload is its item's number. */
export const entriesPerItem = 3;

/** Keeps the collector's marks, and lists items and gaps in order of arrival. */
export function modelCollector({ sharesStreams = false } = {}) {
  const marks = new Map();
  const collector = {
    items: [] as number[],
    gaps: [] as { lost: number; reason: string }[],
    take({ payload, acknowledged: { number: lastNumber, entriesThrough: entryCount }, ...frame }) {
      const key = frame.streamId.toString('hex');
      const batch = { ...frame, sender: 'a', isLost: !payload, acknowledged: { lastNumber, entryCount } };
      const own = marks.get(key) ?? decodeMark(undefined);
      const step = advanceMark(sharesStreams ? sharedMark(own, batch) : own, batch);
      if (!step) return;
      marks.set(key, step.mark);
      const [lost, reason] = ['WAXLOG_LOST', 'WAXLOG_REASON'].map((name) => fieldValue(step.gap ?? [], name));
      if (step.gap) collector.gaps.push({ lost: lost && Number(lost), reason });
      if (payload) collector.items.push(Number(payload.data));
    },
  };
  return collector;
}

/** One run of an agent's spool, with files of two records. Given a collector, it delivers as it goes. */
export async function runSpool(home: string, { collector, maxBytes = 500, dropsOldest = false } = {}) {
  const spool = await Spool.open(realDisk, join(home, 'agent', 'spool'), maxBytes, dropsOldest);
  const reader = new SpoolReader(spool);
  const stopping = new AbortController();
  const forward = async () => {
    for await (const frame of reader.frames(stopping.signal)) {
      collector.take(frame);
      frame.onAnswered();
    }
  };
  const forwarding = collector && forward();
  const disconnect = async () => {
    stopping.abort();
    await forwarding;
  };
  return {
    spool,
    /** The last item that the agent would say it has, were a writer to send it again. */
    position: Number(spool.positions.get('item') ?? 0),
    append: (item: number) =>
      spool.append({
        frames: [{ payload: uncompressed(Buffer.from(`${item}`.padStart(8))), entryCount: entriesPerItem }],
        positions: new Map([['item', `${item}`]]),
      }),
    delivered: (signal = stopping.signal) => reader.delivered(signal),
    disconnect,
    stop: () => disconnect().then(() => spool.close()),
  };
}

export async function spoolItems(home: string, items: number[], options?) {
  const run = await runSpool(home, options);
  for (const item of items) await run.append(item);
  if (options?.collector) await run.delivered();
  await run.stop();
  return run.spool;
}

export const range = (first: number, last: number) => Array.from({ length: last - first + 1 }, (_, at) => first + at);
