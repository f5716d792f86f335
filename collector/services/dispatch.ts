import {
  Metadata,
  type sendUnaryData,
  type ServerDuplexStream,
  type ServerErrorResponse,
  type ServerUnaryCall,
  status,
  type UntypedHandleCall,
} from '@grpc/grpc-js';
import { nowUs } from '../../platform/clock.ts';
import { ownErrorKey, statusOfCode } from '../../platform/grpc/status.ts';
import { type Member, memberOf } from '../../platform/identity.ts';
import { report } from '../../platform/report.ts';
import { raceAbort } from '../../platform/waiting.ts';
import { messageOf, WaxlogError } from '../../proto/error.ts';
import type { CallContext, Route } from './routes.ts';

type UnaryCall = ServerUnaryCall<unknown, unknown>;
type StreamCall = ServerDuplexStream<unknown, unknown> & { request?: unknown };

const stranger: Member = { name: '', role: 'agent', expiresAtUs: 0, publicKey: new Uint8Array() };

/** Turns a route into what grpc-js calls. `calls` holds the means to abort each call that is running. */
export function grpcHandler(route: Route, calls: Set<AbortController>): UntypedHandleCall {
  const serve = async (call: UnaryCall | StreamCall, work: (context: CallContext) => Promise<void>): Promise<void> => {
    const ended = new AbortController();
    call.on('cancelled', () => ended.abort());
    calls.add(ended);
    try {
      await work({ caller: admit(route, call), signal: ended.signal, peer: call.getPeer() });
    } catch (error) {
      throw toStatus(ended.signal.aborted ? new WaxlogError('unavailable', 'the collector is stopping') : error, route);
    } finally {
      calls.delete(ended);
      ended.abort();
    }
  };
  if (route.method.methodKind === 'unary') {
    return (call: UnaryCall, respond: sendUnaryData<unknown>) =>
      void serve(call, async (context) => respond(null, await route.handle(call.request as never, context))).catch(
        respond,
      );
  }
  return (call: StreamCall) =>
    void serve(call, (context) => pump(route, call, context)).catch((error) => call.emit('error', error));
}

async function pump(route: Route, call: StreamCall, context: CallContext): Promise<void> {
  const input = route.method.methodKind === 'bidi_streaming' ? call.iterator({ destroyOnReturn: false }) : call.request;
  for await (const response of route.handle(input as never, context) as AsyncIterable<unknown>) {
    // Waiting for each response to leave, not for a count of them, bounds the bytes that a stalled reader holds.
    const written = new Promise((resolve) => call.write(response, resolve));
    await raceAbort(written, context.signal);
  }
  context.signal.throwIfAborted();
  call.end();
}

function admit({ method, audience }: Route, call: UnaryCall | StreamCall): Member {
  const certificate = call.getAuthContext().sslPeerCertificate;
  const caller = certificate && memberOf(certificate.raw);
  if (audience === 'anyone') return caller ?? stranger;
  if (!caller || caller.expiresAtUs < nowUs()) {
    const cause = "the caller has no current certificate from this collector's authority";
    throw new WaxlogError('unauthenticated', `${cause}; enrol with a new token from 'waxlog token create'`);
  }
  if (audience.includes(caller.role)) return caller;
  const remedy = `log in with a token for the role ${audience.join(' or ')}`;
  throw new WaxlogError(
    'denied',
    `${caller.name} has the role ${caller.role}, which may not call ${method.name}; ${remedy}`,
  );
}

function toStatus(error: unknown, { method }: Route): ServerErrorResponse {
  if (!(error instanceof WaxlogError)) report(`${method.name} failed: ${messageOf(error)}`);
  const metadata = new Metadata();
  metadata.set(ownErrorKey, '1');
  const code = error instanceof WaxlogError ? statusOfCode[error.code] : status.INTERNAL;
  return Object.assign(new Error(messageOf(error)), { code, details: messageOf(error), metadata });
}
