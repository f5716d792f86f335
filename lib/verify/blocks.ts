import { messageOf, quote } from '../base/error.ts';
import { releaseFrames } from '../formats/frame/release.ts';
import {
  type BlockContent,
  blockHead,
  decodeBlock,
  decodeBlockWithSenders,
  encodeHead,
  frameLeafHash,
  storedFrames,
} from '../store/block.ts';
import { holdsErrorsOf } from '../store/error-copies.ts';
import { numberedKey } from '../store/records.ts';
import { lastSequenceOf } from '../store/stored-frame.ts';
import { encodeSummary } from '../store/summary.ts';
import type { Findings } from './findings.ts';
import { type OwnEntries, ownEntries } from './own-entries.ts';
import { kindRange, Lookahead, readRange, type RecordSource } from './records.ts';

/** Blocks that the thread pool decompresses while this thread checks an earlier one. */
const blocksAhead = 3;

/** What is kept of a frame until it is compared with a seal. Its index and sequence are unverified until then. */
export interface Leaf extends OwnEntries {
  readonly hash: Uint8Array;
  readonly index: number;
  readonly firstSequence: number;
  readonly entryCount: number;
  readonly receivedUs: number;
}

export interface LeafOptions {
  /** Given each sound block in order. It replaces the checks of heads, summaries and errors, which are then not read. */
  readonly inspect?: (content: BlockContent) => Promise<void>;
}

/** The records whose keys end alike. */
interface BlockRecords {
  readonly suffix: string;
  readonly block?: Buffer;
  readonly head?: Buffer;
  readonly summary?: Buffer;
  readonly errors?: Buffer;
  readonly content?: Promise<BlockContent | string>;
}

/** The leaves of every sound block, in key order. Heads and summaries are rebuilt and compared on the way. */
export async function* readLeaves(
  source: RecordSource,
  findings: Findings,
  options: LeafOptions = {},
): AsyncGenerator<Leaf> {
  const kinds = options.inspect ? ['block'] : ['block', 'head', 'summary', 'errors'];
  const decode = options.inspect ? decodeBlock : decodeBlockWithSenders;
  const waiting: BlockRecords[] = [];
  for await (const records of readBlockRecords(source, kinds, findings)) {
    waiting.push({ ...records, content: records.block && decode(records.block).catch(messageOf) });
    if (waiting.length > blocksAhead) yield* await checkBlock(waiting.shift()!, findings, options);
  }
  for (const records of waiting) yield* await checkBlock(records, findings, options);
}

async function* readBlockRecords(
  source: RecordSource,
  kinds: readonly string[],
  findings: Findings,
): AsyncGenerator<BlockRecords> {
  const streams = await Promise.all(kinds.map((kind) => Lookahead.open(readRange(source, kindRange(kind), findings))));
  for (;;) {
    const suffixes = streams.map(({ next }, at) => next?.key.slice(kinds[at]!.length + 1));
    const [suffix] = suffixes.filter((found) => found !== undefined).sort();
    if (suffix === undefined) return;
    const [block, head, summary, errors] = await Promise.all(
      streams.map(async (stream, at) => (suffixes[at] === suffix ? (await stream.take())!.value : undefined)),
    );
    yield { suffix, block, head, summary, errors };
  }
}

async function checkBlock(records: BlockRecords, findings: Findings, { inspect }: LeafOptions): Promise<Leaf[]> {
  const key = `block/${records.suffix}`;
  // Rules 1, 7 and 9: the CRC holds, the frames are valid and fill the block, and no index record lacks its block.
  const content = (await records.content) ?? 'it is missing, though another of its records is there';
  if (typeof content === 'string') {
    findings.fail('block', `cannot read ${quote(key)}: ${content}`);
    return [];
  }
  const head = blockHead(content, records.block!.length);
  const extent = {
    firstEntry: head.firstSequence,
    lastEntry: lastSequenceOf(head),
    sinceUs: content.frames[0]!.receivedUs,
    untilUs: head.maxReceivedUs,
  };
  // Rule 7: the block is under its own key.
  if (key !== numberedKey('block', extent.lastEntry)) {
    findings.fail('block', `their block is under the wrong key, ${quote(key)}`, extent);
    return [];
  }
  if (inspect) {
    await inspect(content);
    return leavesOf(content);
  }
  const frames = storedFrames(content);
  const summary = encodeSummary(frames.map(({ frame }) => frame));
  // Rule 9: head, summary and copy of errors are what the block implies.
  if (!records.head?.equals(encodeHead(head))) findings.fail('index', indexFault('head', records.head), extent);
  if (!records.summary?.equals(summary)) findings.fail('index', indexFault('summary', records.summary), extent);
  if (records.errors && !(await holdsErrorsOf(records.errors, frames))) {
    findings.fail('index', indexFault('copy of errors', records.errors), extent);
  }
  const leaves = leavesOf(content);
  releaseFrames(frames.map(({ frame }) => frame));
  return leaves;
}

function indexFault(kind: string, record: Buffer | undefined): string {
  return `the ${kind} of their block ${record ? 'does not match it' : 'is missing'}, so queries may not show them`;
}

function leavesOf({ firstSequence, firstLeaf, frames }: BlockContent): Leaf[] {
  let next = firstSequence;
  return frames.map((received, at) => {
    const { entryCount } = received.frame;
    const place = { index: firstLeaf + at, firstSequence: next, entryCount };
    next += entryCount;
    return { ...place, hash: frameLeafHash(received), receivedUs: received.receivedUs, ...ownEntries(received) };
  });
}
