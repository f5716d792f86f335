import { parentPort } from 'node:worker_threads';
import { Condition } from '../../platform/waiting.ts';
import { messageOf, WaxlogError } from '../../proto/error.ts';
import { encodeSequences } from '../../proto/result-frame.ts';
import type { Query } from '../../proto/query.ts';
import type { Answer } from '../journal.ts';
import { storeSource } from '../store/block-reader.ts';
import { copyHits } from './hits.ts';
import { listBoots, listFieldNames, listFieldValues } from './listings.ts';
import { search } from './search.ts';
import type { BlockSource } from './source.ts';
import type { FromThread, Question, Reply, Task, ToThread } from './tasks.ts';

/** Items that may wait for a slow reader. Two keep the thread busy while the reader takes one. */
const maxUnreadItems = 2;

interface Job {
  readonly changed: Condition;
  readonly cancelled: AbortController;
  unreadItems: number;
  reply?: Extract<ToThread, { kind: 'reply' }>;
}

const jobs = new Map<number, Job>();
const send = (message: FromThread): void => parentPort!.postMessage(message);

parentPort!.on('message', (message: ToThread) => {
  if (message.kind === 'start') return void run(message);
  const job = jobs.get(message.job);
  if (!job) return;
  if (message.kind === 'more') job.unreadItems--;
  if (message.kind === 'reply') job.reply = message;
  if (message.kind === 'cancel') job.cancelled.abort();
  job.changed.notify();
});

async function run({ job: number, task, journalId, blocks }: Extract<ToThread, { kind: 'start' }>): Promise<void> {
  const job: Job = { changed: new Condition(), cancelled: new AbortController(), unreadItems: 0 };
  const source = storeSource(
    journalId,
    blocks,
    (about, sequence) => ask(number, job, { about, sequence }) as Promise<Uint8Array | undefined>,
    (sequence) => ask(number, job, { about: 'vacuumed', sequence }) as Promise<boolean>,
  );
  jobs.set(number, job);
  try {
    for await (const item of perform(task, source)) {
      send({ job: number, kind: 'item', item });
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

/** A job asks one question at a time. */
async function ask(number: number, job: Job, question: Question): Promise<Reply> {
  send({ job: number, kind: 'question', question });
  await waitUntil(job, () => job.reply !== undefined);
  const { reply, failure } = job.reply!;
  job.reply = undefined;
  if (failure !== undefined) throw new WaxlogError('unavailable', failure);
  return reply;
}

function perform(task: Task, source: BlockSource): AsyncIterable<unknown> {
  switch (task.kind) {
    case 'query':
      return answers(source, task.query);
    case 'field-names':
      return listFieldNames(source);
    case 'field-values':
      return listFieldValues(source, task.name);
    case 'boots':
      return listBoots(source);
  }
}

async function* answers(source: BlockSource, query: Query): AsyncGenerator<Answer> {
  for await (const finding of search(source, query)) {
    if (finding.kind === 'warning') yield finding;
    else {
      for (let at = 0; at < finding.hits.length;) {
        const { frame, count } = copyHits(finding.hits, at);
        yield { kind: 'frame', frame, sequences: encodeSequences(finding.hits.slice(at, (at += count))) };
      }
    }
  }
}
