import { Buffer } from 'node:buffer';
import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import type { Compressed } from '../../proto/gen/waxlog/v1/entry_pb.ts';
import { BlockHeadSchema, BlockSchema, type Receipts, ReceiptsSchema } from '../../proto/gen/waxlog/v1/store_pb.ts';
import { WaxlogError } from '../base/error.ts';
import { toBigInts, toNumbers } from '../base/numbers.ts';
import { compress, decompress, uncompressed } from '../formats/codec.ts';
import { type Field, isTimestamp, senderFieldName, textField } from '../formats/entry.ts';
import { decodeFrame } from '../formats/frame/decode.ts';
import { type Frame, withField } from '../formats/frame/frame.ts';
import { leafHash } from '../seal/merkle.ts';
import { decodeRecord, encodeRecord } from './records.ts';
import type { BlockHead, CompressedFrame, StoredFrame } from './stored-frame.ts';

const blockVersion = 1;
/** Fewer receipts than this gain nothing from compression. */
const minReceiptsToCompress = 8;

/** A frame as its sender made it, and all else that its leaf covers. */
export interface ReceivedFrame {
  readonly sender: string;
  readonly receivedUs: number;
  readonly frame: Frame;
}

export interface BlockContent {
  readonly firstSequence: number;
  readonly firstLeaf: number;
  readonly frames: readonly ReceivedFrame[];
}

export function frameLeafHash({ sender, receivedUs, frame }: ReceivedFrame): Buffer {
  const name = Buffer.from(sender);
  const prefix = Buffer.allocUnsafe(12);
  prefix.writeBigUInt64BE(BigInt(receivedUs));
  prefix.writeUInt32BE(name.length, 8);
  return leafHash(prefix, name, frame.buffer);
}

export function joinFrames(frames: readonly ReceivedFrame[]): Buffer {
  return Buffer.concat(frames.map(({ frame }) => frame.buffer));
}

/** `payload` is `joinFrames(content.frames)`, compressed. */
export async function encodeBlock(content: BlockContent, payload: Compressed): Promise<Buffer> {
  const receipts = content.frames.map(({ sender, receivedUs, frame }, index) => ({
    sender,
    receivedDeltaUs: BigInt(receivedUs - (content.frames[index - 1]?.receivedUs ?? 0)),
    frameBytes: frame.buffer.length,
  }));
  const place = { firstSequence: BigInt(content.firstSequence), firstLeaf: BigInt(content.firstLeaf) };
  const raw = toBinary(ReceiptsSchema, create(ReceiptsSchema, { ...place, receipts }));
  const packed = receipts.length < minReceiptsToCompress ? uncompressed(raw) : await compress(raw, 'thorough');
  return encodeRecord(BlockSchema, { version: blockVersion, receipts: packed, frames: payload });
}

async function openBlock(record: Uint8Array): Promise<Receipts & { payload: Compressed }> {
  const block = decodeRecord(BlockSchema, record);
  if (block.version !== blockVersion) throw damaged(`has version ${block.version}, which this release does not know`);
  if (!block.receipts || !block.frames) throw damaged('lacks its receipts or its frames');
  return { ...fromBinary(ReceiptsSchema, await decompress(block.receipts)), payload: block.frames };
}

export type BlockPlace = Pick<BlockHead, 'firstSequence' | 'rawBytes'>;

/** What can be told of a block without decompressing its frames. */
export async function placeOf(record: Uint8Array): Promise<BlockPlace> {
  const { firstSequence, payload } = await openBlock(record);
  return { firstSequence: Number(firstSequence), rawBytes: payload.rawBytes };
}

/** Undefined if the block has several frames. */
export async function onlyFrameOf(record: Uint8Array): Promise<CompressedFrame | undefined> {
  const { firstSequence, receipts, payload } = await openBlock(record);
  if (receipts.length !== 1) return undefined;
  return { firstSequence: Number(firstSequence), sender: receipts[0]!.sender, payload };
}

export function decodeBlock(record: Uint8Array): Promise<BlockContent> {
  return decodeFrames(record, () => undefined);
}

/** Its frames have `_WAXLOG_AGENT` already, which spares `storedFrames` a copy of every template. */
export function decodeBlockWithSenders(record: Uint8Array): Promise<BlockContent> {
  return decodeFrames(record, senderField);
}

function senderField(sender: string): Field {
  return textField(senderFieldName, sender);
}

async function decodeFrames(
  record: Uint8Array,
  addedFor: (sender: string) => Field | undefined,
): Promise<BlockContent> {
  const { firstSequence, firstLeaf, receipts, payload } = await openBlock(record);
  const raw = await decompress(payload);
  let offset = 0;
  let receivedUs = 0;
  const frames = receipts.map(({ sender, receivedDeltaUs, frameBytes }) => {
    receivedUs += Number(receivedDeltaUs);
    if (!isTimestamp(receivedUs)) throw damaged('has a time of receipt that is out of range');
    const frame = decodeFrame(raw.subarray(offset, (offset += frameBytes)), addedFor(sender));
    return { sender, receivedUs, frame: receipts.length === 1 ? { ...frame, payload } : frame };
  });
  if (offset !== raw.length || frames.length === 0) throw damaged('has receipts that do not match its frames');
  return { firstSequence: Number(firstSequence), firstLeaf: Number(firstLeaf), frames };
}

/** The frames as queries see them: numbered, and with `_WAXLOG_AGENT`. */
export function storedFrames({ firstSequence, frames }: BlockContent): StoredFrame[] {
  let next = firstSequence;
  return frames.map(({ sender, frame }) => {
    const stored = { firstSequence: next, frame: frame.added ? frame : withField(frame, senderField(sender)) };
    next += frame.entryCount;
    return stored;
  });
}

export function blockHead({ firstSequence, frames }: BlockContent, storedBytes: number): BlockHead {
  let entryCount = 0;
  let rawBytes = 0;
  let minRealtimeUs = Infinity;
  let maxRealtimeUs = 0;
  let maxReceivedUs = 0;
  let isSortedFrame = frames.length === 1;
  for (const { frame, receivedUs } of frames) {
    entryCount += frame.entryCount;
    rawBytes += frame.buffer.length;
    maxReceivedUs = Math.max(maxReceivedUs, receivedUs);
    for (let index = 0; index < frame.entryCount; index++) {
      const time = frame.realtimeUs[index]!;
      if (time < maxRealtimeUs) isSortedFrame = false;
      minRealtimeUs = Math.min(minRealtimeUs, time);
      maxRealtimeUs = Math.max(maxRealtimeUs, time);
    }
  }
  const range = { firstSequence, entryCount, minRealtimeUs, maxRealtimeUs };
  return { ...range, rawBytes, storedBytes, maxReceivedUs, isSortedFrame };
}

export function encodeHead(head: BlockHead): Buffer {
  return encodeRecord(BlockHeadSchema, { ...toBigInts(head), isSortedFrame: head.isSortedFrame });
}

export function decodeHead(record: Uint8Array): BlockHead {
  const head = decodeRecord(BlockHeadSchema, record);
  return { ...toNumbers(head), isSortedFrame: head.isSortedFrame };
}

function damaged(what: string): WaxlogError {
  return new WaxlogError('corrupt', `a block ${what}`);
}
