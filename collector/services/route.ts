import type { DescMessage, DescMethod, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import type { Member } from '../../lib/rpc/identity.ts';
import type { Role } from '../../lib/rpc/token.ts';
import type { RequestLimits } from './request-decoder.ts';

export interface CallContext {
  /** From a certificate that our authority signed. For a route open to `anyone`, it has no name. */
  readonly caller: Member;
  /** Aborts when the call ends, its deadline passes, the caller disconnects or is revoked, or the collector stops. */
  readonly signal: AbortSignal;
  readonly address: string;
}

export type AllowedRoles = readonly Role[] | 'anyone';

export const writers: AllowedRoles = ['agent', 'admin'];
export const readers: AllowedRoles = ['reader', 'admin'];
export const admins: AllowedRoles = ['admin'];
export const members: AllowedRoles = ['agent', 'reader', 'admin'];

type Method<Kind, In extends DescMessage, Out extends DescMessage> = DescMethod & {
  methodKind: Kind;
  input: In;
  output: Out;
};

/** One RPC: who may call it, and what it does. */
export interface Route {
  readonly method: DescMethod;
  readonly allowedRoles: AllowedRoles;
  readonly handle: (input: never, context: CallContext) => unknown;
  /** The limits of each request. The default is `smallRequests`. */
  readonly requests?: RequestLimits;
  /** How much may still be unsent when the next response is produced. The default is nothing. */
  readonly maxUnsentBytes?: number;
  /** Says what an admin did, for the audit log. Without it, the whole request is recorded. */
  readonly auditMessage?: (request: never, response: never) => string;
}

export function unary<In extends DescMessage, Out extends DescMessage>(
  method: Method<'unary', In, Out>,
  allowedRoles: AllowedRoles,
  handle: (request: MessageShape<In>, context: CallContext) => MessageInitShape<Out> | Promise<MessageInitShape<Out>>,
  auditMessage?: (request: MessageShape<In>, response: MessageInitShape<Out>) => string,
): Route {
  return { method, allowedRoles, handle, auditMessage };
}

/** The handler is asked for the next response only as fast as the caller reads. */
export function streaming<In extends DescMessage, Out extends DescMessage>(
  method: Method<'server_streaming', In, Out>,
  allowedRoles: AllowedRoles,
  handle: (
    request: MessageShape<In>,
    context: CallContext,
  ) => AsyncIterable<MessageInitShape<Out>> | Iterable<MessageInitShape<Out>>,
): Route {
  return { method, allowedRoles, handle };
}

export function duplex<In extends DescMessage, Out extends DescMessage>(
  method: Method<'bidi_streaming', In, Out>,
  allowedRoles: AllowedRoles,
  handle: (requests: AsyncIterable<MessageShape<In>>, context: CallContext) => AsyncIterable<MessageInitShape<Out>>,
): Route {
  return { method, allowedRoles, handle };
}
