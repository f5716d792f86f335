import { create, type DescMessage, type MessageInitShape, toBinary, toJsonString } from '@bufbuild/protobuf';
import { MethodOptions_IdempotencyLevel } from '@bufbuild/protobuf/wkt';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { kibibyte } from '../../lib/base/limits.ts';
import { report } from '../../lib/os/report.ts';
import type { Member } from '../../lib/rpc/identity.ts';
import type { AuditLog } from '../audit-log.ts';
import type { Call } from './call.ts';
import type { ClientConnection } from './client-connection.ts';
import type { serverLimits } from './limits.ts';
import { Quota, SharedBudget } from './quotas.ts';
import { decodeRequest, smallRequests } from './request-decoder.ts';
import type { CallContext, Route } from './route.ts';

/** A request this small fits its stream's flow-control window, so making it wait would save no memory. */
const maxUnbudgetedBytes = 64 * kibibyte;

const anonymous: Member = { name: '', role: 'agent', expiresAtUs: 0, publicKey: new Uint8Array() };
const refusalCodes = ['unauthenticated', 'denied', 'limit'];

export interface Guards {
  /** The error for a member whose certificate has expired, was revoked or was replaced. Otherwise undefined. */
  readonly refusalOf: (member: Member) => WaxlogError | undefined;
  /** Called for each call of a member that is admitted. */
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

  /** The error with which this connection's calls are refused, unless it is a current member's. */
  refusalOf({ member, refusal }: ClientConnection): WaxlogError | undefined {
    if (!member) return noCertificate;
    return refusal ?? this.#guards.refusalOf(member);
  }

  async serve(call: Call, connection: ClientConnection): Promise<void> {
    // A call with bad headers has been answered already.
    if (call.signal.aborted) return;
    const route = this.#routes.get(call.path);
    if (!route) return call.failAsUnimplemented();
    connection.calls.add(call);
    try {
      const caller = this.#authorize(route, connection);
      if (caller !== anonymous) {
        call.signal.addEventListener('abort', this.#calls.take(caller.name));
        this.#guards.onCall(caller, connection.address);
      }
      await this.#run(route, call, { caller, signal: call.signal, address: connection.address });
      call.succeed();
    } catch (thrown) {
      const error: unknown = call.signal.aborted ? call.signal.reason : thrown;
      if (!(error instanceof WaxlogError)) report(`${route.method.name} failed: ${messageOf(error)}`);
      else if (refusalCodes.includes(error.code)) {
        this.#guards.auditLog.refused(
          { name: connection.member?.name, address: connection.address },
          route.method.name,
          error.message,
        );
      }
      call.fail(error);
    } finally {
      connection.calls.delete(call);
    }
  }

  #authorize({ method, allowedRoles }: Route, connection: ClientConnection): Member {
    if (allowedRoles === 'anyone') return anonymous;
    const refusal = this.refusalOf(connection);
    if (refusal) throw refusal;
    const { name, role } = connection.member!;
    if (allowedRoles.includes(role)) return connection.member!;
    const remedy = `log in with a token for the role ${allowedRoles.join(' or ')}`;
    throw new WaxlogError('denied', `${name} has the role ${role}, which may not call ${method.name}; ${remedy}`);
  }

  async #run(route: Route, call: Call, context: CallContext): Promise<void> {
    const { methodKind, output } = route.method;
    const send = (response: unknown): Promise<void> => call.write(encode(output, response), route.maxUnsentBytes);
    const requests = this.#requests(route, call, context.caller);
    const input = methodKind === 'bidi_streaming' ? requests : (await requests.next()).value;
    if (!input) throw new WaxlogError('invalid', 'the call has no request');
    if (methodKind === 'unary') return send(await this.#runUnary(route, input, context));
    if (isAdminAction(route)) {
      await this.#guards.auditLog.acted(actorOf(context), route.method.name, defaultAuditMessage(route));
    }
    try {
      for await (const response of route.handle(input as never, context) as AsyncIterable<unknown>) {
        await send(response);
      }
    } finally {
      // The call counts against its limits for as long as it holds an unsent response.
      await call.flushed();
    }
    call.signal.throwIfAborted();
  }

  async #runUnary(route: Route, request: unknown, context: CallContext): Promise<unknown> {
    if (!isAdminAction(route)) return route.handle(request as never, context);
    const record = (text: string): Promise<void> =>
      this.#guards.auditLog.acted(actorOf(context), route.method.name, text);
    try {
      const response = await route.handle(request as never, context);
      await record(route.auditMessage?.(request as never, response as never) ?? defaultAuditMessage(route, request));
      return response;
    } catch (error) {
      await record(`${defaultAuditMessage(route, request)}, which failed: ${messageOf(error)}`);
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

/** Derived from the route, so that a new admin call cannot be left out of the audit log. */
function isAdminAction({ method, allowedRoles }: Route): boolean {
  const isForAdmins = allowedRoles !== 'anyone' && allowedRoles.every((role) => role === 'admin');
  return isForAdmins && method.idempotency !== MethodOptions_IdempotencyLevel.NO_SIDE_EFFECTS;
}

function actorOf({ caller, address }: CallContext): { name: string; address: string } {
  return { name: caller.name, address };
}

function defaultAuditMessage({ method }: Route, request?: unknown): string {
  const json = request ? toJsonString(method.input, request as never, { useProtoFieldName: true }) : '{}';
  return `called ${method.name}${json === '{}' ? '' : ` with ${json}`}`;
}
