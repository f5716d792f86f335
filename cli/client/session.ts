import type { Connection } from '../../lib/rpc/grpc/connection.ts';
import { diallerFor } from '../../lib/rpc/grpc/dialler.ts';
import type { Identity } from '../../lib/rpc/identity.ts';
import { collectorsOf } from './collectors.ts';
import { loadLogin } from './login.ts';

/** Options for calls whose duration grows with the store. */
export const longCallOptions = { timeoutMs: 3_600_000 };

/** Connects as the operator who is logged in. `use` runs again on the next collector if its own is unavailable. */
export async function withCollector<T>(
  use: (connection: Connection, login: Identity) => Promise<T>,
  probeTimeoutMs?: number,
): Promise<T> {
  const login = await loadLogin();
  const dialler = diallerFor(login, { timeoutMs: probeTimeoutMs });
  return collectorsOf(login).use(dialler, (connection) => use(connection, login));
}

/** For work that cannot move to another collector once it has begun. The caller closes it. */
export async function connectToCollector(): Promise<Connection> {
  const login = await loadLogin();
  return collectorsOf(login).connect(diallerFor(login));
}
