import { type ErrorCode, WaxlogError } from '../../base/error.ts';

// gRPC's status codes are given by number, so that importing this file does not load grpc-js.
export const deadlineExceeded = 4;
const unimplemented = 12;

export const statusOfCode: Record<ErrorCode, number> = {
  invalid: 3,
  usage: 3,
  unknown: 5,
  denied: 7,
  limit: 8,
  failed: 9,
  unavailable: 14,
  corrupt: 15,
  unauthenticated: 16,
};

/** A trailer that marks an error as raised by the collector and not by the transport. Its text is shown unchanged. */
export const ownErrorKey = 'waxlog-error';

export const connectionLost = 'the connection was lost';

export function errorOfStatus(
  address: string,
  { code, details, isOwn }: { code: number; details: string; isOwn: boolean },
): WaxlogError {
  const ownCode = (Object.keys(statusOfCode) as ErrorCode[]).find((name) => statusOfCode[name] === code);
  if (isOwn || ownCode === 'limit') return new WaxlogError(ownCode ?? 'failed', details);
  if (code === unimplemented)
    return new WaxlogError('failed', `the collector at ${address} lacks this call; upgrade it`);
  if (code === deadlineExceeded) return unreachable(address, 'no answer in time');
  return unreachable(address, /^(Connection dropped|Received RST_STREAM)/.test(details) ? connectionLost : details);
}

export function unreachable(address: string, details: string): WaxlogError {
  if (/certificate|self.signed/i.test(details)) {
    const cause = /expired|not yet valid/.test(details) ? 'is out of date by this clock' : 'is from another authority';
    const remedy = 'check the address and the clock, or enrol again with a new token';
    return new WaxlogError('unavailable', `the certificate of the server at ${address} ${cause}; ${remedy}`);
  }
  const cause = /\bE[A-Z_]{4,}\b/.exec(details)?.[0] ?? details.replace(/\s+/g, ' ').slice(0, 120);
  const remedy = "check the address, and that 'waxlog collector' or 'waxlog up' runs there";
  return new WaxlogError('unavailable', `cannot reach the collector at ${address} (${cause}); ${remedy}`);
}
