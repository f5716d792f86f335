import { Buffer } from 'node:buffer';

// HTTP/2's frames (RFC 9113), which have nothing to do with waxlog's own.

export const clientPreface = 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n';

export const frameType = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, goAway: 7, window: 8, continuation: 9 };
export const frameFlag = { endStream: 1, ack: 1, endHeaders: 4, padded: 8, priority: 32 };
export const settingId = { headerTableSize: 1, enablePush: 2, initialWindow: 4 };

/** What each end may send until the other allows more. */
export const defaults = { frameBytes: 16_384, windowBytes: 65_535 };

const headBytes = 9;
const priorityBytes = 5;
const settingBytes = 6;

export interface Http2Frame {
  readonly type: number;
  readonly flags: number;
  readonly streamId: number;
  readonly payload: Buffer;
}

export function encodeHttp2Frame({ type, flags, streamId, payload }: Http2Frame): Buffer {
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0]);
  head.writeUIntBE(payload.length, 0, 3);
  head.writeUInt32BE(streamId, 5);
  return Buffer.concat([head, payload]);
}

export function encodeNumber(number: number): Buffer {
  return Buffer.from([number >>> 24, number >>> 16, number >>> 8, number]);
}

export function encodeSettings(settings: readonly (readonly [id: number, value: number])[]): Buffer {
  return Buffer.concat(settings.flatMap(([id, value]) => [Buffer.from([0, id]), encodeNumber(value)]));
}

export function findSetting(payload: Buffer, id: number): number | undefined {
  let value: number | undefined;
  for (let at = 0; at < payload.length; at += settingBytes) {
    if (payload.readUInt16BE(at) === id) value = payload.readUInt32BE(at + 2);
  }
  return value;
}

/** What a frame of data or headers carries, without padding and priority. */
export function contentOf({ type, flags, payload }: Http2Frame): Buffer {
  const padding = flags & frameFlag.padded ? payload.readUInt8(0) : undefined;
  const hasPriority = type === frameType.headers && flags & frameFlag.priority;
  const start = (padding === undefined ? 0 : 1) + (hasPriority ? priorityBytes : 0);
  const end = payload.length - (padding ?? 0);
  if (end < start) throw new Error('a frame is shorter than its padding');
  return payload.subarray(start, end);
}

/** Cuts a connection's bytes into frames. A payload is valid only while `onFrame` runs. */
export function frameReader(onFrame: (frame: Http2Frame) => void): (chunk: Buffer) => void {
  const held = Buffer.allocUnsafe(headBytes + defaults.frameBytes);
  let heldBytes = 0;
  let neededBytes = headBytes;
  return (chunk) => {
    for (let at = 0; at < chunk.length;) {
      const copied = chunk.copy(held, heldBytes, at, at + neededBytes - heldBytes);
      at += copied;
      heldBytes += copied;
      if (heldBytes === headBytes) neededBytes = headBytes + held.readUIntBE(0, 3);
      if (neededBytes > held.length) throw new Error(`a frame is over ${defaults.frameBytes} bytes`);
      if (heldBytes < neededBytes) continue;
      const payload = held.subarray(headBytes, heldBytes);
      heldBytes = 0;
      neededBytes = headBytes;
      onFrame({ type: held[3]!, flags: held[4]!, streamId: held.readUInt32BE(5) & 0x7fffffff, payload });
    }
  };
}
