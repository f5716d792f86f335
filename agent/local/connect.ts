import { connect, type Socket } from 'node:net';
import { codeOf, messageOf, WaxlogError } from '../../lib/base/error.ts';
import { findHome, systemAgentSocket } from '../../lib/os/home.ts';
import { withSocketPath } from '../../lib/os/unix-path.ts';
import { encodeMessage, readMessages, type Reply, type Request } from './protocol.ts';

/** A live agent says something every few seconds, so this much silence means that it is frozen. */
export const agentSilenceMs = 30_000;

export function connectTo(path: string): Promise<Socket> {
  return withSocketPath(
    path,
    (shortPath) =>
      new Promise((resolve, reject) => {
        const socket: Socket = connect(shortPath, () => resolve(socket)).on('error', reject);
      }),
  );
}

/** Connects to the agent of this WAXLOG_HOME or, where that variable is unset, falls back on the system's. */
export async function connectToAgent(): Promise<{ socket: Socket; path: string }> {
  const paths = [findHome().agentSocket, ...(process.env.WAXLOG_HOME ? [] : [systemAgentSocket])];
  let cause = '';
  for (const path of paths) {
    try {
      return { socket: await connectTo(path), path };
    } catch (error) {
      if (!['ENOENT', 'ECONNREFUSED'].includes(codeOf(error) ?? '')) cause = ` (${messageOf(error)})`;
    }
  }
  const remedy = "start one with 'waxlog up' or 'waxlog agent', or set WAXLOG_HOME";
  throw new WaxlogError('unavailable', `no agent answers at ${paths.join(' or ')}${cause}; ${remedy}`);
}

/** Sends one request and closes the socket after the reply. */
export async function askAgent(socket: Socket, request: Request, silenceMs = agentSilenceMs): Promise<Reply> {
  const frozen = new WaxlogError('unavailable', `the agent was silent for ${silenceMs / 1000} s; restart it`);
  socket.setTimeout(silenceMs, () => socket.destroy(frozen));
  socket.write(encodeMessage(request));
  for await (const [reply] of readMessages<Reply>(socket)) {
    if (reply.kind === 'error') throw new WaxlogError('failed', reply.message);
    if (reply.kind !== 'waiting') return reply;
  }
  throw new WaxlogError('unavailable', 'the agent stopped before it answered; start it again');
}
