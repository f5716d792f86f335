import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

interface Link {
  readonly ends: { client: Socket; server: Socket };
  /** The ends whose bytes, and whose closing, never reach the other. */
  unheard: string[];
}

/** A TCP proxy on loopback, between agents and the collector at `target`. */
export async function startProxy(target: string) {
  const [host, port] = target.split(':');
  const links = new Set<Link>();
  const state = { delayMs: 0, isPartitioned: false, connectionCount: 0 };

  const carry = async (link: Link, from: string, to: string) => {
    const [source, sink] = [link.ends[from], link.ends[to]];
    try {
      for await (const chunk of source) {
        if (state.delayMs > 0) await sleep(state.delayMs);
        if (!link.unheard.includes(from)) await new Promise((resolve) => sink.write(chunk, resolve));
      }
    } catch {
      // A reset ends the link like a close.
    }
    if (!link.unheard.includes(from)) sink.destroy();
  };
  const server = createServer({ noDelay: true }, (client) => {
    const ends = { client, server: connect({ host, port: Number(port), noDelay: true }) };
    const link = { ends, unheard: state.isPartitioned ? ['client', 'server'] : [] };
    for (const socket of Object.values(ends)) socket.on('error', () => undefined);
    state.connectionCount++;
    links.add(link);
    void Promise.all([carry(link, 'client', 'server'), carry(link, 'server', 'client')]).then(() => links.delete(link));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const silence = (...unheard: string[]) => links.forEach((link) => (link.unheard = unheard));
  const cut = () => links.forEach(({ ends }) => Object.values(ends).forEach((socket) => socket.destroy()));
  return Object.assign(state, {
    address: `127.0.0.1:${server.address().port}`,
    /** How many sockets the agents hold open. */
    openCount: () => [...links].filter(({ ends }) => !ends.client.destroyed).length,
    cut,
    /** On the present connections, frames arrive and their answers do not. */
    loseAnswers: () => silence('server'),
    /** The present connections stay open at both ends and carry nothing. */
    halfOpen: () => silence('client', 'server'),
    /** The agents' ends are reset and the collector is not told. */
    orphan: () => links.forEach((link) => ((link.unheard = ['client', 'server']), link.ends.client.destroy())),
    partition: () => ((state.isPartitioned = true), silence('client', 'server')),
    heal: () => ((state.isPartitioned = false), cut()),
    stop: () => (server.close(), cut()),
  });
}
