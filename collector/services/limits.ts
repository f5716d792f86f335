import {
  kibibyte,
  maxFilterTerms,
  maxFrameEntries,
  maxFrameValues,
  maxMessageBytes,
  mebibyte,
} from '../../lib/base/limits.ts';

// What the collector allows its callers: in `total`, and for `each` member. See docs/reference/limits.md.

export const serverLimits = {
  /** All connections, authenticated or not. A low limit of open files lowers this, and `connections` with it. */
  sockets: 16_384 + 2048,
  /** Clones of one machine share a name, so one member may be a fleet of its own. */
  connections: { total: 16_384, each: 2048 },
  /** How many of them only admins may take. */
  adminConnections: 8,
  calls: { total: 32_768, each: 4096 },
  callsPerConnection: 32,
  /** Handshakes and enrolments, which have shown no valid certificate yet. A whole fleet's may come at once. */
  unauthenticatedConnections: 2048,
  unauthenticatedTimeoutMs: 30_000,
  /** Large requests that are being read or handled: for each member, two of the largest. */
  requestBytes: { total: 512 * mebibyte, each: 2 * maxMessageBytes },
};

export type ServerLimits = typeof serverLimits & {
  /** The limit of open files, if it has lowered `connections`. */
  readonly descriptorLimit?: number;
};

export const ingestLimits = {
  requests: { maxBytes: maxMessageBytes, maxItems: maxFrameEntries + maxFrameValues },
  /** Decompressed frames that await their commit. */
  uncommittedBytes: { total: 48 * mebibyte, each: 12 * mebibyte },
  /** Of decompressed frames. The burst alone holds a million lines of 250 bytes. */
  rate: { bytesPerSecond: 128 * mebibyte, burstBytes: 256 * mebibyte },
  /** What a batch costs beyond its bytes. This also bounds how many are unanswered. */
  batchOverheadBytes: 16 * kibibyte,
};

export const queryLimits = {
  requests: { maxBytes: 8 * mebibyte, maxItems: 2 * maxFilterTerms },
  /** Each can hold about 50 MiB for as long as its pager stays open. */
  queries: { total: 64, each: 32 },
  followers: { total: 512, each: 128 },
  /** Each needs a thread of the scan pool's sixteen. */
  patterns: { total: 16, each: 8 },
};
