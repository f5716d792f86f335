import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { encodeMessage, readMessages, type Reply, type Request } from '../../../agent/local/protocol.ts';
import type { Field } from '../../../lib/formats/entry.ts';
import { decodeFrame } from '../../../lib/formats/frame/decode.ts';
import { frameEntries } from '../../../lib/formats/frame/frame.ts';
import { homeAt } from '../../../lib/os/home.ts';
import { type RunOptions, scratchFolder, startProgram, waxlogPath } from '../../support/processes.ts';

/** A repeated field becomes an array, as in journalctl's JSON. Values stay bytes. */
export function asRecord(fields: readonly Field[]) {
  const record: Record<string, string | string[]> = {};
  for (const { name, value } of fields) record[name] = name in record ? [record[name], value].flat() : value;
  return record;
}

/** Plays the agent's side of the socket: it shows just what a front-end sent, and misbehaves when told to. */
export async function startStandIn(t) {
  const home = homeAt(scratchFolder());
  const agent = {
    home: home.root,
    entries: [] as ReturnType<typeof asRecord>[],
    transports: [] as string[],
    messages: () => agent.entries.map((entry) => entry.MESSAGE),
    answer: (number: number): Reply | undefined => ({ kind: 'accepted', number }),
    tell: (() => {}) as (reply: Reply) => void,
  };
  const serve = async (socket: Socket) => {
    agent.tell = (reply) => void socket.write(encodeMessage(reply));
    for await (const [request, body] of readMessages<Request>(socket)) {
      if (request.kind === 'hello') agent.transports.push(request.transport);
      if (request.kind !== 'batch') continue;
      for (const { fields } of frameEntries(decodeFrame(body))) agent.entries.push(asRecord(fields));
      const reply = agent.answer(request.number);
      if (reply) socket.write(encodeMessage(reply));
    }
  };
  mkdirSync(home.agent);
  const server = createServer((socket) => void serve(socket.on('error', () => undefined)).catch(() => undefined));
  await once(server.listen(home.agentSocket), 'listening');
  t.teardown(() => void server.close());
  return agent;
}

/** Runs a bash script in a new folder. In it, `"$@"` is `command`. */
export function startScript(script: string, command: string[], options: RunOptions = {}) {
  const cwd = scratchFolder();
  return { ...startProgram('bash', ['-c', script, 'bash', ...command], { cwd, ...options }), cwd };
}

export const ourCommand = (tool: string) => [process.execPath, waxlogPath, tool];

export const bytes = (text: string) => Buffer.from(text, 'latin1');
