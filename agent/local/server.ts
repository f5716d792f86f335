import { once } from 'node:events';
import { chmodSync, rmSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { messageOf, WaxlogError } from '../../lib/base/error.ts';
import { withSocketPath } from '../../lib/os/unix-path.ts';
import type { Input, Intake } from '../input.ts';
import { fullShareProblem, type HasShares, shareOf } from '../shares.ts';
import { peerCredentials } from './peer.ts';
import {
  type AgentStatus,
  encodeMessage,
  readMessages,
  type Reply,
  type Request,
  waitingIntervalMs,
} from './protocol.ts';
import { forgetStaleWriters, WriterSession } from './session.ts';
import { type ConnectionLimit, UserLimits } from './user-limits.ts';

const maxConnections = 4096;
const forgetIntervalMs = 60_000;
/** A peer that lets this many bytes of replies pile up is not reading them. */
const maxUnreadReplyBytes = 1 << 20;

export interface LocalService {
  readonly intake: Intake & HasShares;
  status(): AgentStatus;
  /** Resolves when all that was accepted is stored and sealed. */
  sync(signal: AbortSignal): Promise<void>;
}

/** Serves `tee`, `logger` and `status`. The caller holds the agent's lock, so a socket already at `path` is stale. */
export async function serveLocal(path: string, mode: number, service: LocalService): Promise<Input> {
  const sockets = new Set<Socket>();
  const userLimits = new UserLimits();
  const server = createServer((socket) => {
    sockets.add(socket);
    socket.on('error', () => undefined).on('close', () => sockets.delete(socket));
    void serveConnection(socket, service, userLimits);
  });
  server.maxConnections = maxConnections;
  rmSync(path, { force: true });
  await withSocketPath(path, (shortPath) =>
    once(server.listen({ path: shortPath, backlog: maxConnections }), 'listening'),
  );
  chmodSync(path, mode);
  const forgetting = setInterval(() => forgetStaleWriters(service.intake), forgetIntervalMs);
  return {
    async stop() {
      clearInterval(forgetting);
      const closed = once(server.close(), 'close');
      for (const socket of sockets) socket.destroy();
      await closed;
      rmSync(path, { force: true });
    },
  };
}

function waitingReason(service: LocalService, session: WriterSession | undefined): string {
  const { intake } = service;
  if (session && intake.hasRoom && !shareOf(intake, session.uid).hasRoom) return fullShareProblem(session.uid);
  return service.status().problems[0] ?? 'the agent is busy';
}

async function serveConnection(socket: Socket, service: LocalService, userLimits: UserLimits): Promise<void> {
  const { intake } = service;
  const gone = new AbortController();
  let session: WriterSession | undefined;
  let owedReplies = 0;
  const reply = (header: Reply): void => {
    if (socket.writableLength > maxUnreadReplyBytes) socket.destroy();
    else socket.write(encodeMessage(header));
    heartbeat.refresh();
  };
  const heartbeat = setInterval(() => {
    if (owedReplies > 0) reply({ kind: 'waiting', reason: waitingReason(service, session) });
  }, waitingIntervalMs);
  const owe = (): void => void (owedReplies++ === 0 && heartbeat.refresh());
  socket.on('close', () => {
    clearInterval(heartbeat);
    gone.abort();
  });

  const takeBatch = async (writer: WriterSession, number: number, body: Buffer): Promise<void> => {
    owe();
    const share = shareOf(intake, writer.uid);
    // Other writers wake at the same time and may use the room up, so check again after each wait.
    do {
      while (!intake.hasRoom || !share.hasRoom) {
        if (!(await intake.room(gone.signal)) || !(await share.room(gone.signal))) return;
      }
      if (socket.destroyed) return;
    } while (!share.charge((fits) => writer.take(number, body, fits)));
    void intake.synced().then(() => {
      owedReplies--;
      reply({ kind: 'accepted', number });
    });
  };

  const handle = async (request: Request, body: Buffer): Promise<void> => {
    switch (request.kind) {
      case 'hello':
        session = new WriterSession(intake, request, peerCredentials(socket));
        return;
      case 'goodbye':
        return session?.forget();
      case 'status':
        return reply({ kind: 'status', status: service.status() });
      case 'sync':
        owe();
        await service.sync(gone.signal);
        owedReplies--;
        return reply({ kind: 'synced' });
      case 'batch':
        if (session) return await takeBatch(session, request.number, body);
    }
    throw new WaxlogError('invalid', 'the agent does not know this request; restart it after an upgrade');
  };

  let connectionLimit: ConnectionLimit | undefined;
  try {
    connectionLimit = userLimits.open(peerCredentials(socket).uid);
    const chunks = connectionLimit.throttle(socket.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>);
    for await (const [request, body] of readMessages<Request>(chunks)) {
      await handle(request, body);
      connectionLimit.release();
    }
  } catch (error) {
    socket.end(encodeMessage({ kind: 'error', message: messageOf(error) }), () => socket.destroy());
  } finally {
    connectionLimit?.close();
  }
}
