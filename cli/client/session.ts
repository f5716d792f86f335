import { Connection } from '../../platform/grpc/connection.ts';
import type { Identity } from '../../platform/identity.ts';
import { loadLogin } from './login.ts';

/** For calls whose time grows with the store. */
export const patiently = { timeoutMs: 3_600_000 };

/** Connects as the operator who is logged in to this WAXLOG_HOME. */
export async function withCollector<T>(use: (connection: Connection, login: Identity) => Promise<T>): Promise<T> {
  const login = await loadLogin();
  const connection = new Connection(login);
  return use(connection, login).finally(() => connection.close());
}
