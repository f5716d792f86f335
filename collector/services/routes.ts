import type { DescMessage, DescMethod, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { Member } from '../../lib/rpc/identity.ts';
import type { Role } from '../../lib/rpc/token.ts';
import type { RequestLimits } from './request-decoder.ts';

export interface CallContext {
  /** From a certificate that our authority signed. For a route open to `anyone`, it has no name. */
  readonly caller: Member;
  /** Aborts when the call ends, the caller goes away or is revoked, or the collector stops. */
  readonly signal: AbortSignal;
  readonly address: string;
}

export type Audience = readonly Role[] | 'anyone';

export const writers: Audience = ['agent', 'admin'];
export const readers: Audience = ['reader', 'admin'];
export const admins: Audience = ['admin'];
export const members: Audience = ['agent', 'reader', 'admin'];

type Method<Kind, In extends DescMessage, Out extends DescMessage> = DescMethod & {
  methodKind: Kind;
  input: In;
  output: Out;
};

/** One RPC: who may call it, and what it does. */
export interface Route {
  readonly method: DescMethod;
  readonly audience: Audience;
  readonly handle: (input: never, context: CallContext) => unknown;
  /** Unset if its requests are small. */
  readonly requests?: RequestLimits;
  /** How much of its answers may be on their way out while it makes the next. Unset, each leaves first. */
  readonly aheadBytes?: number;
  /** Says what an admin did, for the audit trail. Without it, the whole request is recorded. */
  readonly account?: (request: never, response: never) => string;
}

export function unary<In extends DescMessage, Out extends DescMessage>(
  method: Method<'unary', In, Out>,
  audience: Audience,
  handle: (request: MessageShape<In>, context: CallContext) => MessageInitShape<Out> | Promise<MessageInitShape<Out>>,
  account?: (request: MessageShape<In>, response: MessageInitShape<Out>) => string,
): Route {
  return { method, audience, handle, account };
}

/** The next response is asked for only when the caller has room for it. */
export function streaming<In extends DescMessage, Out extends DescMessage>(
  method: Method<'server_streaming', In, Out>,
  audience: Audience,
  handle: (
    request: MessageShape<In>,
    context: CallContext,
  ) => AsyncIterable<MessageInitShape<Out>> | Iterable<MessageInitShape<Out>>,
): Route {
  return { method, audience, handle };
}

export function duplex<In extends DescMessage, Out extends DescMessage>(
  method: Method<'bidi_streaming', In, Out>,
  audience: Audience,
  handle: (requests: AsyncIterable<MessageShape<In>>, context: CallContext) => AsyncIterable<MessageInitShape<Out>>,
): Route {
  return { method, audience, handle };
}
