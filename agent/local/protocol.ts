import { splitPrefixed } from '../../lib/base/batches.ts';
import { WaxlogError } from '../../lib/base/error.ts';
import { maxFrameBytes } from '../../lib/base/limits.ts';

// The protocol of the agent's socket. A message is two 32-bit lengths, a JSON header and a body. Loading protobuf would
// slow every `logger`.

export const localProtocolVersion = 1;

/** Becomes `_TRANSPORT`. */
export const transports = ['stdout', 'syslog', 'journal'] as const;
export type Transport = (typeof transports)[number];

export type Request =
  /** Opens a session, or resumes the one with this id. */
  | { readonly kind: 'hello'; readonly version: number; readonly writerId: string; readonly transport: Transport }
  /** The body is a frame whose times are ignored. Batches count from 1. */
  | { readonly kind: 'batch'; readonly number: number }
  /** The writer has every answer, so the agent can forget the session. */
  | { readonly kind: 'goodbye' }
  | { readonly kind: 'status' }
  | { readonly kind: 'sync' };

export interface AgentStatus {
  readonly name?: string;
  readonly collector: string;
  readonly connected: boolean;
  readonly backlogBytes: number;
  /** Why entries are not flowing. */
  readonly problems: readonly string[];
  /** What needs an operator even though entries flow. */
  readonly alarms: readonly string[];
}

export type Reply =
  /** Every batch through this one is synced in the spool. */
  | { readonly kind: 'accepted'; readonly number: number }
  /** Repeated while the agent is alive but cannot answer yet. */
  | { readonly kind: 'waiting'; readonly reason: string }
  | { readonly kind: 'status'; readonly status: AgentStatus }
  | { readonly kind: 'synced' }
  | { readonly kind: 'error'; readonly message: string };

export const waitingIntervalMs = 5000;

const prefixBytes = 8;
const maxHeaderBytes = 64 * 1024;
const noBody = Buffer.alloc(0);

export function encodeMessage(header: Request | Reply, body: Buffer = noBody): Buffer {
  const json = Buffer.from(JSON.stringify(header));
  const prefix = Buffer.allocUnsafe(prefixBytes);
  prefix.writeUInt32LE(json.length, 0);
  prefix.writeUInt32LE(body.length, 4);
  return Buffer.concat([prefix, json, body]);
}

/** The headers are unchecked JSON objects. */
export async function* readMessages<Header>(chunks: AsyncIterable<Buffer>): AsyncGenerator<[Header, Buffer]> {
  for await (const message of splitPrefixed(chunks, prefixBytes, messageLength)) {
    const bodyStart = prefixBytes + message.readUInt32LE(0);
    yield [parseHeader(message.toString('utf8', prefixBytes, bodyStart)) as Header, message.subarray(bodyStart)];
  }
}

function messageLength(prefix: Buffer): number {
  const headerBytes = prefix.readUInt32LE(0);
  const bodyBytes = prefix.readUInt32LE(4);
  if (headerBytes > maxHeaderBytes || bodyBytes > maxFrameBytes) throw notOurs();
  return prefixBytes + headerBytes + bodyBytes;
}

function parseHeader(json: string): object {
  try {
    const header: unknown = JSON.parse(json);
    if (typeof header === 'object' && header !== null) return header;
  } catch {
    // Reported below, like any other header that is not an object.
  }
  throw notOurs();
}

function notOurs(): WaxlogError {
  return new WaxlogError('invalid', "this is not waxlog's local protocol; write with waxlog tee or waxlog logger");
}
