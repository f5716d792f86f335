import { create, type DescMessage, type MessageInitShape, toBinary, toJsonString } from '@bufbuild/protobuf';
import { MethodOptions_IdempotencyLevel } from '@bufbuild/protobuf/wkt';
import type { Member } from '../../lib/rpc/identity.ts';
import { report } from '../../lib/os/report.ts';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import type { AuditLog } from '../audit-log.ts';
import type { Call } from './call.ts';
import type { serverLimits } from './limits.ts';
import type { Link } from './client-connection.ts';
import { decodeRequest, smallRequests } from './request-decoder.ts';
import type { CallContext, Route } from './routes.ts';
import { Quota, SharedBudget } from './shares.ts';

/** A request this small fits its stream's window, so making it wait would save no memory. */
const maxUnbudgetedBytes = 64 * kibibyte;

const stranger: Member = { name: '', role: 'agent', expiresAtUs: 0, publicKey: new Uint8Array() };
const refusalCodes = ['unauthenticated', 'denied', 'limit'];

export interface Guards {
  /** Why a certificate that is genuine is expired or otherwise good no longer, if it is. */
  readonly objection: (member: Member) => WaxlogError | undefined;
  /** Hears of each call that a member is allowed. */
  readonly onCall: (member: Member, address: string) => void;
  readonly auditLog: Pick<AuditLog, 'acted' | 'refused'>;
}

/** Decides who may make each call, runs its route, and records admins' actions and refusals. */
export class Dispatcher {
  readonly #routes: Map<string, Route>;
  readonly #guards: Guards;
  readonly #calls: Quota;
  readonly #requestBytes: SharedBudget;

  constructor(routes: readonly Route[], guards: Guards, limits: typeof serverLimits) {
    this.#routes = new Map(routes.map((route) => [`/${route.method.parent.typeName}/${route.method.name}`, route]));
    this.#guards = guards;
    this.#calls = new Quota(limits.calls, 'calls');
    this.#requestBytes = new SharedBudget(limits.requestBytes);
  }

  /** Why this connection is not a member's, if it is not. */
  objection({ member, refusal }: Link): WaxlogError | undefined {
    if (!member) return noCertificate;
    return refusal ?? this.#guards.objection(member);
  }

  async serve(call: Call, link: Link): Promise<void> {
    if (call.signal.aborted) return;
    const route = this.#routes.get(call.path);
    if (!route) return call.failAsUnknown();
    link.calls.add(call);
    try {
      const caller = this.#admit(route, link);
      if (caller !== stranger) {
        call.signal.addEventListener('abort', this.#calls.take(caller.name));
        this.#guards.onCall(caller, link.address);
      }
      await this.#run(route, call, { caller, signal: call.signal, address: link.address });
      call.succeed();
    } catch (thrown) {
      const error: unknown = call.signal.aborted ? call.signal.reason : thrown;
      if (!(error instanceof WaxlogError)) report(`${route.method.name} failed: ${messageOf(error)}`);
      else if (refusalCodes.includes(error.code)) {
        this.#guards.auditLog.refused(
          { name: link.member?.name, address: link.address },
          route.method.name,
          error.message,
        );
      }
      call.fail(error);
    } finally {
      link.calls.delete(call);
    }
  }

  #admit({ method, audience }: Route, link: Link): Member {
    if (audience === 'anyone') return stranger;
    const objection = this.objection(link);
    if (objection) throw objection;
    const { name, role } = link.member!;
    if (audience.includes(role)) return link.member!;
    const remedy = `log in with a token for the role ${audience.join(' or ')}`;
    throw new WaxlogError('denied', `${name} has the role ${role}, which may not call ${method.name}; ${remedy}`);
  }

  async #run(route: Route, call: Call, context: CallContext): Promise<void> {
    const { methodKind, output } = route.method;
    const send = (response: unknown): Promise<void> => call.write(encode(output, response), route.aheadBytes);
    const requests = this.#requests(route, call, context.caller);
    const input = methodKind === 'bidi_streaming' ? requests : (await requests.next()).value;
    if (!input) throw new WaxlogError('invalid', 'the call has no request');
    if (methodKind === 'unary') return send(await this.#answer(route, input, context));
    if (isAdminAction(route)) await this.#guards.auditLog.acted(partyOf(context), route.method.name, calledText(route));
    try {
      for await (const response of route.handle(input as never, context) as AsyncIterable<unknown>)
        await send(response);
    } finally {
      // The call counts against its limits for as long as it holds any answer.
      await call.flushed();
    }
    call.signal.throwIfAborted();
  }

  async #answer(route: Route, request: unknown, context: CallContext): Promise<unknown> {
    if (!isAdminAction(route)) return route.handle(request as never, context);
    const record = (text: string): Promise<void> =>
      this.#guards.auditLog.acted(partyOf(context), route.method.name, text);
    try {
      const response = await route.handle(request as never, context);
      await record(route.account?.(request as never, response as never) ?? calledText(route, request));
      return response;
    } catch (error) {
      await record(`${calledText(route, request)}, which failed: ${messageOf(error)}`);
      throw error;
    }
  }

  async *#requests(route: Route, call: Call, { name }: Member): AsyncGenerator<unknown, undefined> {
    const limits = route.requests ?? smallRequests;
    const reserve = (bytes: number): Promise<() => void> | undefined =>
      bytes > maxUnbudgetedBytes ? this.#requestBytes.take(name, bytes) : undefined;
    for (let bytes; (bytes = await call.read(limits.maxBytes, reserve));) {
      yield decodeRequest(route.method.input, bytes, limits);
    }
  }
}

const noCertificate = new WaxlogError(
  'unauthenticated',
  "the caller has no current certificate from this collector's authority; enrol with a new token from 'waxlog token create'",
);

function encode(schema: DescMessage, response: unknown): Uint8Array {
  return toBinary(schema, create(schema, response as MessageInitShape<DescMessage>));
}

/** Told from the route itself, so that a new call cannot be left out of the record. */
function isAdminAction({ method, audience }: Route): boolean {
  const isForAdmins = audience !== 'anyone' && audience.every((role) => role === 'admin');
  return isForAdmins && method.idempotency !== MethodOptions_IdempotencyLevel.NO_SIDE_EFFECTS;
}

function partyOf({ caller, address }: CallContext): { name: string; address: string } {
  return { name: caller.name, address };
}

function calledText({ method }: Route, request?: unknown): string {
  const json = request ? toJsonString(method.input, request as never, { useProtoFieldName: true }) : '{}';
  return `called ${method.name}${json === '{}' ? '' : ` with ${json}`}`;
}
