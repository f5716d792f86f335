import { parentPort } from 'node:worker_threads';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { Condition } from '../../lib/base/waiting.ts';
import { type BlockRecords, storeSource } from '../../lib/store/block-reader.ts';
import { answerQuery } from '../../lib/store/scan/answer-frames.ts';
import type { AnswerFrame } from '../../lib/store/scan/answer.ts';
import { listBoots } from '../../lib/store/scan/boots.ts';
import { countEntries } from '../../lib/store/scan/count.ts';
import { listFieldNames, listFieldValues } from '../../lib/store/scan/list-fields.ts';
import type { BlockSource } from '../../lib/store/scan/source.ts';
import { SummaryCache } from '../../lib/store/summary-cache.ts';
import { type FromThread, movable, type Question, type Task, type ToThread, unpackRanges } from './thread-messages.ts';

/** Items that may wait for a slow reader. Two keep the thread busy while the reader takes one. */
const maxUnreadItems = 2;

interface Job {
  readonly changed: Condition;
  readonly cancelled: AbortController;
  unreadItems: number;
  lastAsk: number;
  readonly replies: Map<number, Extract<ToThread, { kind: 'reply' }>>;
}

const summaries = new SummaryCache();
const jobs = new Map<number, Job>();
const send = (message: FromThread, moved?: ArrayBuffer[]): void => parentPort!.postMessage(message, moved);

parentPort!.on('message', (message: ToThread) => {
  if (message.kind === 'start') return void run(message);
  const job = jobs.get(message.job);
  if (!job) return;
  switch (message.kind) {
    case 'more':
      job.unreadItems--;
      break;
    case 'reply':
      job.replies.set(message.ask, message);
      break;
    case 'cancel':
      job.cancelled.abort();
  }
  job.changed.notify();
});

async function run({ job: number, task, journalId, blocks }: Extract<ToThread, { kind: 'start' }>): Promise<void> {
  const job: Job = {
    changed: new Condition(),
    cancelled: new AbortController(),
    unreadItems: 0,
    lastAsk: 0,
    replies: new Map(),
  };
  const remote =
    (method: Question['method']) =>
    (...parameters: unknown[]) =>
      ask(number, job, { method, parameters });
  const records = {
    block: remote('block'),
    many: remote('many'),
    isVacuumed: remote('isVacuumed'),
    noteDamage: remote('noteDamage'),
  };
  const source = storeSource(journalId, unpackRanges(blocks), records as BlockRecords, summaries);
  jobs.set(number, job);
  try {
    for await (const item of perform(task, source)) {
      send({ job: number, kind: 'item', item }, movable((item as Partial<AnswerFrame>).payload?.data));
      job.unreadItems++;
      await waitUntil(job, () => job.unreadItems < maxUnreadItems);
    }
    send({ job: number, kind: 'end' });
  } catch (error) {
    const code = error instanceof WaxlogError ? error.code : 'failed';
    send({ job: number, kind: 'end', failure: { code, message: messageOf(error) } });
  }
  jobs.delete(number);
}

async function waitUntil({ changed, cancelled }: Job, isMet: () => boolean): Promise<void> {
  await changed.until(isMet, cancelled.signal);
  cancelled.signal.throwIfAborted();
}

async function ask(number: number, job: Job, question: Question): Promise<unknown> {
  const ask = ++job.lastAsk;
  send({ job: number, kind: 'question', ask, question });
  await waitUntil(job, () => job.replies.has(ask));
  const { reply, failure } = job.replies.get(ask)!;
  job.replies.delete(ask);
  if (failure !== undefined) throw new WaxlogError('unavailable', failure);
  return reply;
}

function perform(task: Task, source: BlockSource): AsyncIterable<unknown> {
  switch (task.kind) {
    case 'query':
      return answerQuery(source, task.query);
    case 'stats':
      return countEntries(source, task.query);
    case 'field-names':
      return listFieldNames(source);
    case 'field-values':
      return listFieldValues(source, task.name);
    case 'boots':
      return listBoots(source);
  }
}
